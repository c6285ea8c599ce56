-- Returns `expect`, and the mocks, for Lua tests.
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

function matchers.toBeNil(value) return value == nil end
function matchers.toBeTruthy(value) return value end
function matchers.toBeFalsy(value) return not value end
function matchers.toBeType(value, name) return type(value) == name end
function matchers.toBeGreaterThan(value, bound) return value > bound end
function matchers.toBeLessThan(value, bound) return value < bound end
function matchers.toBeCloseTo(value, other, digits) return math.abs(value - other) < 10 ^ -(digits or 2) / 2 end
function matchers.toHaveLength(value, length) return #value == length end

function matchers.toHaveProperty(whole, key, value)
  return whole[key] ~= nil and (value == nil or equal(whole[key], value))
end

local function expect(actual)
  local checks = { never = {} }
  for name, holds in pairs(matchers) do
    for into, wanted in pairs({ [checks] = true, [checks.never] = false }) do
      into[name] = function(expected, detail)
        if not holds(actual, expected, detail) == wanted then
          error(("expected %s %s%s %s"):format(show(actual), wanted and "" or "never ", name, show(expected)), 2)
        end
      end
    end
  end
  return checks
end

-- A function that notes its arguments in `calls`.
local function mock(body)
  local self, next_values = { calls = {} }, {}

  function self.getCalls() return self.calls end
  function self.getCallCount() return #self.calls end
  function self.getLastCall() return self.calls[#self.calls] end
  function self.wasCalled() return #self.calls > 0 end
  function self.wasCalledWith(...) return matchers.toContain(self.calls, { ... }) == true end
  function self.mockClear() self.calls = {} end
  function self.mockImplementation(new_body) body = new_body return self end
  function self.mockReturnValue(value) return self.mockImplementation(function() return value end) end
  function self.mockReturnValueOnce(value) table.insert(next_values, { value }) return self end

  local function run(_, ...)
    table.insert(self.calls, { ... })
    if next_values[1] then return table.remove(next_values, 1)[1] end
    if body then return body(...) end
  end
  return setmetatable(self, { __call = run })
end

local function spy_on(owner, name)
  local original = owner[name]
  local spy = mock(original)
  function spy.mockRestore() owner[name] = original end
  owner[name] = spy
  return spy
end

return { expect = expect, mock = mock, spy_on = spy_on }
