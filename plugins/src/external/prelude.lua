-- Runs before any plugin's code: takes away what reaches outside, and adds what plugins are given.
local call, fetch, compile, null, list_metatable = ...

dofile, loadfile, load, warn, string.dump = nil, nil, nil, nil, nil
function print() end

local function answer(is_ok, value)
  if not is_ok then error(value, 3) end
  return value
end

farhand = { null = null }

function farhand.call(name, arguments)
  return (answer(call(name, arguments)))
end

function farhand.list(items)
  return setmetatable(items or {}, list_metatable)
end

local loaded = {}

function require(name)
  if loaded[name] == nil then
    local module = answer(fetch(name))
    local value = compile(module.file, module.source)(name)
    loaded[name] = value == nil or value
  end
  return loaded[name]
end
