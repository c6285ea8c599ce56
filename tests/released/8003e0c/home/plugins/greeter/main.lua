-- Each command of metadata.json is a function here. It can call the commands listed there under "uses".
local commands = {}

function commands.greeter_greet(arguments)
  farhand.call("AC_inc_var", { name = "greetings" })
  return "Hello, " .. arguments.name
end

return commands
