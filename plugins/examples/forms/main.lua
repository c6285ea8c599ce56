-- Forms rarely name their fields, so each is found by where it stands from its label.
local forms = {}

local FIELD_ROLES = { text = true, entry = true, ["password text"] = true, ["spin button"] = true }

local function plain(name)
  return (name:lower():gsub("[%s:*]+$", ""))
end

-- The nearest field that is on the label's line and to its right, or else below it.
function forms.field_for(label, elements)
  local best, least
  local left, top, _, height = table.unpack(label.bounds)
  for _, element in ipairs(elements) do
    local x, y, width = table.unpack(element.bounds)
    if FIELD_ROLES[element.role] and element.enabled and element.app_name == label.app_name and width > 0 then
      local is_beside = x > left and math.abs(element.center[2] - label.center[2]) <= height / 2
      local distance = is_beside and x - left or y > top and 1e6 + (y - top) + math.abs(x - left)
      if distance and (not least or distance < least) then best, least = element, distance end
    end
  end
  return best
end

local function find(name, elements)
  for _, element in ipairs(elements) do
    if element.role == "label" and element.bounds[3] > 0 and plain(element.name) == plain(name) then
      return forms.field_for(element, elements)
    end
  end
end

function forms.fill_form(arguments)
  local elements, entries = farhand.call("AC_a11y_list", { max_results = 5000 }), {}
  -- All are found before any is filled in.
  for name, value in pairs(arguments.fields) do
    local field = find(name, elements) or error(("no field has the label %q; AC_a11y_list shows the labels"):format(name), 0)
    table.insert(entries, { at = field.center, value = value })
  end
  for _, entry in ipairs(entries) do
    farhand.call("AC_mouse_left", entry.at)
    farhand.call("AC_hotkey", { { "ctrl", "a" } })
    farhand.call("AC_write", { entry.value })
  end
  if arguments.submit and not farhand.call("AC_a11y_click", { name = arguments.submit, role = "button" }) then
    error(("there is no button %q; AC_a11y_list shows the buttons"):format(arguments.submit), 0)
  end
  return #entries
end

return forms
