local commands = require("main")

describe("greeter_greet", function()
  it("counts each greeting", function()
    farhand.call = mock()
    expect(commands.greeter_greet({ name = "world" })).toContain("world")
    expect(farhand.call.calls).toEqual({ { "AC_inc_var", { name = "greetings" } } })
  end)
end)
