local commands = require("main")

describe("example_greet", function()
  it("counts each greeting", function()
    farhand.call = mock()
    expect(commands.example_greet({ name = "world" })).toContain("world")
    expect(farhand.call.calls).toEqual({ { "AC_inc_var", { name = "greetings" } } })
  end)
end)
