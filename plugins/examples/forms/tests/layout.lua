local forms = require("main")

local function element(role, x, y)
  return { role = role, name = "Name:", enabled = true, bounds = { x, y, 80, 20 }, center = { x + 40, y + 10 } }
end

describe("a label's field", function()
  local label, beside, below = element("label", 0, 100), element("text", 300, 100), element("text", 0, 125)

  it("is the one beside it, however far", function()
    expect(forms.field_for(label, { below, beside })).toBe(beside)
  end)

  it("is otherwise the one below, and never one above", function()
    expect(forms.field_for(label, { element("text", 0, 75), below })).toBe(below)
  end)

  it("must be there before anything is typed", function()
    farhand.call = mock(function() return { label, beside } end)
    expect(function() forms.fill_form({ fields = { Name = "a", Town = "b" } }) end).toThrow('"Town"')
    expect(#farhand.call.calls).toBe(1)
  end)
end)
