-- Runs a file of tests, and returns a list of {name, error, skipped}.
local declare, checks, load_helpers = ...
expect, mock = checks.expect, checks.mock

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

function xit(name)
  table.insert(group.items, { name = group.name .. name })
end

local has_focus = false
function fit(name, body)
  has_focus = true
  table.insert(group.items, { name = group.name .. name, body = body, is_focused = true })
end

for _, hook in ipairs({ "beforeAll", "afterAll", "beforeEach", "afterEach" }) do
  _G[hook] = function(body) table.insert(group[hook], body) end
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

local filter = ""

local function run(within)
  run_all(within.beforeAll)
  for _, item in ipairs(within.items) do
    if item.items then
      run(item)
    elseif not item.body or has_focus and not item.is_focused or not item.name:find(filter, 1, true) then
      table.insert(results, { name = item.name, skipped = true })
    else
      local is_ok, message = pcall(around, within, item.body)
      table.insert(results, { name = item.name, error = not is_ok and tostring(message) or nil })
    end
  end
  run_all(within.afterAll)
end

-- Runs the tests that have been declared since the last call.
local function run_declared()
  local declared = group
  group = new_group("")
  run(declared)

  local stats = { total = #results, passed = 0, failed = 0, skipped = 0 }
  for _, result in ipairs(results) do
    local verdict = result.skipped and "skipped" or result.error and "failed" or "passed"
    stats[verdict] = stats[verdict] + 1
  end
  return { stats = stats, success = stats.failed == 0 }
end

local function format_with(form)
  return function(run_results)
    local stats = run_results.stats
    return form:format(stats.total, stats.passed, stats.failed, stats.skipped)
  end
end

-- MetaBuilder's tests load all this as the package lua_test.
local framework = {
  getSuites = function() return group.items end,
  configure = function(settings) filter = settings.filter or "" end,
}
for _, name in ipairs({ "describe", "it", "xit", "fit", "beforeAll", "afterAll", "beforeEach", "afterEach" }) do
  framework[name] = _G[name]
end

local modules = {
  framework = framework,
  assertions = { expect = expect },
  mocks = { fn = mock, spyOn = checks.spy_on },
  helpers = load_helpers(),
  runner = {
    runAll = run_declared,
    formatReport = format_with("%d tests: %d passed, %d failed, %d skipped"),
    formatJSON = format_with('{"stats": {"total": %d, "passed": %d, "failed": %d, "skipped": %d}}'),
  },
}

local require_file = require
function require(name)
  local module = modules[name:match("^lua_test[./](%a+)$")]
  if module then return module end
  return require_file(name)
end

declare()
run_declared()
return results
