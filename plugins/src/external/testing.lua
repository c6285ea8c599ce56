-- Runs a file of tests, and returns a list of {name, error}.
local declare = ...

local function new_group(name, parent)
  return { name = name, parent = parent, items = {}, beforeAll = {}, afterAll = {}, beforeEach = {}, afterEach = {} }
end
local group = new_group("")

function describe(name, body)
  group = new_group(group.name .. name .. " ", group)
  table.insert(group.parent.items, group)
  body()
  group = group.parent
end

function it(name, body)
  table.insert(group.items, { name = group.name .. name, body = body })
end

for _, hook in ipairs({ "beforeAll", "afterAll", "beforeEach", "afterEach" }) do
  _G[hook] = function(body) table.insert(group[hook], body) end
end

-- A function that notes its arguments in `calls`.
function mock(body)
  local function run(self, ...)
    table.insert(self.calls, { ... })
    if body then return body(...) end
  end
  return setmetatable({ calls = {} }, { __call = run })
end

local function equal(a, b)
  if type(a) ~= "table" or type(b) ~= "table" then return a == b end
  for key, value in pairs(a) do
    if not equal(value, b[key]) then return false end
  end
  for key in pairs(b) do
    if a[key] == nil then return false end
  end
  return true
end

local function show(value)
  if type(value) ~= "table" then return type(value) == "string" and ("%q"):format(value) or tostring(value) end
  local parts = {}
  for key, item in pairs(value) do table.insert(parts, tostring(key) .. " = " .. show(item)) end
  table.sort(parts)
  return "{" .. table.concat(parts, ", ") .. "}"
end

local matchers = { toBe = rawequal, toEqual = equal, toMatch = string.find }

function matchers.toContain(whole, part)
  if type(whole) == "string" then return whole:find(part, 1, true) end
  for _, item in pairs(whole) do
    if equal(item, part) then return true end
  end
end

function matchers.toThrow(body, part)
  local is_ok, message = pcall(body)
  return not is_ok and tostring(message):find(part or "", 1, true)
end

function expect(actual)
  local checks = { never = {} }
  for name, holds in pairs(matchers) do
    for into, wanted in pairs({ [checks] = true, [checks.never] = false }) do
      into[name] = function(expected)
        if not holds(actual, expected) == wanted then
          error(("expected %s %s%s %s"):format(show(actual), wanted and "" or "never ", name, show(expected)), 2)
        end
      end
    end
  end
  return checks
end

local function run_all(hooks)
  for _, hook in ipairs(hooks) do hook() end
end

-- Runs `body` within the hooks of `within` and of the groups around it.
local function around(within, body)
  if not within then return body() end
  around(within.parent, function()
    run_all(within.beforeEach)
    local is_ok, message = pcall(body)
    run_all(within.afterEach)
    if not is_ok then error(message, 0) end
  end)
end

local results = farhand.list()

local function run(within)
  run_all(within.beforeAll)
  for _, item in ipairs(within.items) do
    if item.items then
      run(item)
    else
      local is_ok, message = pcall(around, within, item.body)
      table.insert(results, { name = item.name, error = not is_ok and tostring(message) or nil })
    end
  end
  run_all(within.afterAll)
end

declare()
run(group)
return results
