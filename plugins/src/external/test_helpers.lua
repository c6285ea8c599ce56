-- The module lua_test/helpers.
local helpers = { table = {}, string = {} }

function helpers.table.clone(value)
  if type(value) ~= "table" then return value end
  local copy = {}
  for key, item in pairs(value) do copy[key] = helpers.table.clone(item) end
  return copy
end

function helpers.table.merge(base, changes)
  local merged = helpers.table.clone(base)
  for key, item in pairs(changes) do merged[key] = item end
  return merged
end

function helpers.table.keys(whole)
  local keys = {}
  for key in pairs(whole) do table.insert(keys, key) end
  return keys
end

function helpers.table.values(whole)
  local values = {}
  for _, item in pairs(whole) do table.insert(values, item) end
  return values
end

function helpers.table.size(whole) return #helpers.table.keys(whole) end
function helpers.string.trim(text) return text:match("^%s*(.-)%s*$") end
function helpers.string.startsWith(text, start) return text:sub(1, #start) == start end
function helpers.string.endsWith(text, ending) return text:sub(#text - #ending + 1) == ending end

function helpers.string.split(text, separator)
  local parts = {}
  for part in (text .. separator):gmatch("(.-)" .. separator:gsub("%p", "%%%0")) do table.insert(parts, part) end
  return parts
end

-- Makes `count` rows. A field may be "$index", "$random", or a function of the row's number.
function helpers.generateTestData(template, count)
  local rows = {}
  for index = 1, count do
    rows[index] = {}
    for key, field in pairs(template) do
      if type(field) == "function" then field = field(index) end
      rows[index][key] = field == "$index" and index or field == "$random" and math.random(1000) or field
    end
  end
  return rows
end

function helpers.createContext(initial)
  local context, values = {}, nil
  function context.reset() values = helpers.table.clone(initial or {}) end
  function context.get(key) return values[key] end
  function context.set(key, value) values[key] = value end
  context.reset()
  return context
end

return helpers
