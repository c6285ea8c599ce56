// Runs within the page. `perform` returns a `value`, or in `notReady` the reason why the pack should try again.
// The pack puts `CUSTOM` before it, with the locators and the assertions that plans have defined.
/* exported perform */
/* global CUSTOM */

class NotReady extends Error {}

const ROLES = {
  button: "button, summary, input:is([type=button], [type=submit], [type=reset], [type=image])",
  link: "a[href], area[href]",
  textbox: "textarea, input:is(:not([type]), [type=text], [type=email], [type=tel], [type=url], [type=password])",
  searchbox: "input[type=search]",
  spinbutton: "input[type=number]",
  slider: "input[type=range]",
  checkbox: "input[type=checkbox]",
  radio: "input[type=radio]",
  combobox: "select:not([multiple]), input[list]",
  listbox: "select[multiple]",
  heading: "h1, h2, h3, h4, h5, h6",
  list: "ul, ol",
  listitem: "li",
  row: "tr",
  cell: "td",
  columnheader: "th",
  navigation: "nav",
  banner: "header",
  contentinfo: "footer",
  group: "fieldset",
  progressbar: "progress",
};
const FIELDS = "input:not([type=hidden]), textarea, select, [contenteditable]:not([contenteditable=false])";
const CONTROLS =
  "a, button, input, select, label, summary, [onclick], [role=button], [role=tab], [role=menuitem], [role=option]";
const ROWS = "li, tr, [role=listitem], [role=row]";
const TEXT_PROPERTIES = ["text", "content", "title"];
const ASSIGNED_INPUT_TYPES = ["date", "time", "datetime-local", "month", "week", "color", "range"];

const normalizeSpace = (text) => (text ?? "").replace(/\s+/g, " ").trim();
const isShown = (element) => element.checkVisibility({ opacityProperty: true, visibilityProperty: true });
const isEnabled = (element) => !element.closest(":disabled, [aria-disabled=true]");
const isCheckable = (element) => element.matches("input[type=checkbox], input[type=radio]");
const isChecked = (element) => element.checked ?? element.ariaChecked === "true";
const textOf = (element) =>
  normalizeSpace(element.matches("input[type=button], input[type=submit]") ? element.value : wordsIn(element));

/** Returns the text content, without that of scripts and styles. */
function wordsIn(node) {
  if (node.nodeType === Node.COMMENT_NODE || node.matches?.("script, style")) return "";
  return node.querySelector?.("script, style") ? [...node.childNodes].map(wordsIn).join("") : node.textContent;
}

function labelOf(element) {
  const ids = element.getAttribute("aria-labelledby")?.split(/\s+/) ?? [];
  const labels = ids.length ? ids.map((id) => element.getRootNode().getElementById(id)) : [...(element.labels ?? [])];
  return normalizeSpace(element.ariaLabel ?? labels.map((label) => label?.textContent).join(" "));
}

const nameOf = (element) =>
  labelOf(element) ||
  textOf(element) ||
  normalizeSpace(element.alt || element.querySelector("img")?.alt || element.title || element.placeholder);

/** Finds elements by a CSS selector, also within open shadow roots. */
function select(root, css) {
  const hosts = [root, ...root.querySelectorAll("*")].filter((element) => element.shadowRoot);
  return [...root.querySelectorAll(css), ...hosts.flatMap((host) => select(host.shadowRoot, css))];
}

function candidates(root, selector) {
  if (!/^(xpath=|\(*\.{0,2}\/)/.test(selector)) return select(root, selector.replace(/^css=/, ""));
  const path = selector.replace(/^xpath=/, "").replace(/^\//, root === document ? "/" : "./");
  const found = document.evaluate(path, root, null, XPathResult.ORDERED_NODE_SNAPSHOT_TYPE);
  return Array.from({ length: found.snapshotLength }, (_, index) => found.snapshotItem(index)).filter(
    (node) => node instanceof Element,
  );
}

/** Keeps the elements within the smallest ancestor of `anchor` that has any, but none from a neighbouring row. */
function nearest(elements, anchor) {
  if (!anchor) return [];
  const within = elements.filter((element) => anchor.contains(element));
  if (within.length) return within;
  const others = anchor.matches(ROWS) ? [...anchor.parentNode.children].filter((row) => row.matches(ROWS)) : [];
  const rest = elements.filter((element) => !others.some((row) => row.contains(element)));
  return nearest(rest, anchor.parentElement);
}

/** Keeps the elements that have `name` in the most reliable kind of attribute in which any of them has it. */
function icons(elements, name) {
  const marked = (attribute, css) => (element) =>
    element.matches(css) && element.getAttribute(attribute)?.includes(name);
  const caption = (svg) => `${svg.querySelector("title")?.textContent ?? ""} ${svg.ariaLabel ?? ""}`.toLowerCase();
  const tests = [
    ...["data-testid", "data-icon", "aria-label"].map((attribute) => marked(attribute, "*")),
    ...["svg", "i", "span"].map((tag) => marked("class", tag)),
    (element) => element.matches("svg") && caption(element).includes(name.toLowerCase()),
  ];
  return tests.map((test) => elements.filter(test)).find((found) => found.length) ?? [];
}

function custom(kind, name) {
  if (!CUSTOM[kind].has(name)) throw new Error(`\`${name}\` is not among the ${kind}; define it with WEB_define`);
  return CUSTOM[kind].get(name);
}

function findAll(target) {
  const query = typeof target === "string" ? { selector: target } : { ...target };
  const spelt = /^text=(["']?)(.*)\1$/s.exec(query.selector ?? "");
  if (spelt) Object.assign(query, { selector: null, text: spelt[2], exact: spelt[1] !== "" });
  const fits = (found, wanted) =>
    wanted == null ||
    (query.exact
      ? normalizeSpace(found) === normalizeSpace(wanted)
      : normalizeSpace(found).toLowerCase().includes(normalizeSpace(wanted).toLowerCase()));
  const pattern = query.pattern == null ? null : new RegExp(query.pattern, "i");
  const hasRole = (element) =>
    element.role ? element.role === query.role : element.matches(ROLES[query.role] ?? CSS.escape(query.role));
  const roots = query.within ? findAll(query.within) : [document];
  let all = [
    ...new Set(roots.flatMap((root) => candidates(root, query.selector ?? ":not(html, head, head *, script, style)"))),
  ].filter(
    (element) =>
      (query.role == null || (hasRole(element) && isShown(element))) &&
      (query.test_id == null || element.dataset?.testid === query.test_id) &&
      ["placeholder", "alt", "title"].every((name) => fits(element.getAttribute(name), query[name])) &&
      (query.label == null || fits(labelOf(element), query.label)) &&
      (query.name == null || fits(nameOf(element), query.name)) &&
      (query.text == null || fits(textOf(element), query.text)) &&
      (pattern == null || pattern.test(textOf(element))),
  );
  if (query.text != null || pattern) {
    // The ancestors of an element contain its text too.
    const around = new Set(query.selector || query.role ? [] : all.map((element) => element.parentElement));
    all = all.filter((element) => !around.has(element));
    const rank = (element) =>
      (element.closest(CONTROLS) ? 0 : 2) + (textOf(element) === normalizeSpace(query.text) ? 0 : 1);
    if (query.nth == null) all.sort((a, b) => rank(a) - rank(b));
  }
  if (query.custom != null) {
    const located = roots.flatMap((root) => [custom("locators", query.custom)(query.value, root) ?? []].flat());
    const chosen = new Set(located.flatMap((found) => (found instanceof Element ? [found] : [...found])));
    all = all.filter((element) => chosen.has(element));
  }
  if (query.icon != null) all = icons(all, query.icon);
  if (query.near != null) all = nearest(all, findAll(query.near)[0]);
  return query.nth == null ? all : all.slice(query.nth, query.nth + 1 || undefined);
}

function find(target) {
  const [first] = target == null ? [document.body ?? document.documentElement] : findAll(target);
  if (!first) throw new NotReady("is not there");
  return first;
}

/** Returns the first match that a user could see. A transparent one counts, since styled checkboxes often are. */
function findShown(target) {
  const hasRoom = (element) => element.checkVisibility({ visibilityProperty: true }) && element.getClientRects().length;
  const element = findAll(target).find(hasRoom);
  if (!element) throw new NotReady(find(target) && "is not visible");
  return element;
}

/** Returns the field that an element stands for. A label or a container of a field stands for that field. */
function fieldOf(element) {
  const field =
    element.matches(FIELDS) || element.isContentEditable ? element : (element.control ?? element.querySelector(FIELDS));
  return field ?? element;
}

async function pointAt(element) {
  element.scrollIntoViewIfNeeded();
  const before = JSON.stringify(element.getClientRects()[0]);
  await new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)));
  const box = element.getClientRects()[0];
  if (JSON.stringify(box) !== before || !box) throw new NotReady("is moving");
  const middle = (from, to, end) => (Math.max(from, 0) + Math.min(to, end)) / 2;
  const [x, y] = [middle(box.left, box.right, innerWidth), middle(box.top, box.bottom, innerHeight)];
  const top = element.getRootNode().elementFromPoint(x, y);
  // An icon may let clicks through to its button.
  const isReached = element.contains(top) || (top != null && top === element.closest(CONTROLS));
  if (isReached || top?.closest("label")?.control === element) return { x, y };
  element.scrollIntoView({ block: "center", inline: "center", behavior: "instant" });
  throw new NotReady(`is covered by <${top?.localName ?? "nothing"}${top?.id ? ` id="${top.id}"` : ""}>`);
}

function usable(element) {
  if (!isEnabled(element) || element.readOnly) throw new NotReady(element.readOnly ? "is read-only" : "is disabled");
  return element;
}

function dispatchChange(field) {
  for (const name of ["input", "change"]) field.dispatchEvent(new Event(name, { bubbles: true }));
}

function valueOf(field) {
  if (isCheckable(field)) return String(field.checked);
  return field.matches("input, textarea, select") ? field.value : field.innerText;
}

const READERS = {
  url: () => location.href,
  path: () => location.pathname + location.search,
  title: () => document.title,
  state: () => document.readyState,
  count: (target) => findAll(target).length,
  visible: (target) => findAll(target).slice(0, 1).some(isShown),
  text: (target) => find(target).innerText ?? find(target).textContent,
  content: (target) => find(target).textContent,
  value: (target) => valueOf(fieldOf(find(target))),
  form_value: (target) => fieldOf(find(target)).value ?? null,
  enabled: (target) => isEnabled(find(target)),
  checked: (target) => isChecked(fieldOf(find(target))),
  classes: (target) => [...find(target).classList],
  attribute: (target, name) => find(target).getAttribute(name),
  local_storage: (_, key) => localStorage.getItem(key),
  session_storage: (_, key) => sessionStorage.getItem(key),
};

const COMPARISONS = {
  eq: (found, wanted) => found !== null && String(found) === String(wanted),
  ne: (found, wanted) => (wanted === null ? found !== null : !COMPARISONS.eq(found, wanted)),
  contains: (found, wanted) => found?.includes?.(String(wanted)),
  startswith: (found, wanted) => found !== null && String(found).startsWith(wanted),
  matches: (found, wanted) => found !== null && new RegExp(wanted).test(found),
  lt: (found, wanted) => Number(found) < Number(wanted),
  le: (found, wanted) => Number(found) <= Number(wanted),
  gt: (found, wanted) => Number(found) > Number(wanted),
  ge: (found, wanted) => Number(found) >= Number(wanted),
};

const FUNCTIONS = {
  hover: (target) => pointAt(findShown(target)),
  click(target) {
    const element = findShown(target);
    if (!isEnabled(element)) throw new NotReady("is disabled");
    return pointAt(element);
  },
  focus: (target) => fieldOf(findShown(target)).focus(),
  blur: (target) => fieldOf(find(target)).blur(),
  reveal: (target) => void find(target).scrollIntoView({ block: "center", behavior: "instant" }),
  scroll: (_, [left, top]) => void scrollBy({ left, top, behavior: "instant" }),
  store: (_, [area, key, value]) => window[area].setItem(key, value),
  box(target) {
    const { x, y, width, height } =
      target == null
        ? {
            x: -scrollX,
            y: -scrollY,
            width: document.documentElement.scrollWidth,
            height: document.documentElement.scrollHeight,
          }
        : findShown(target).getBoundingClientRect();
    return { x: x + scrollX, y: y + scrollY, width, height: Math.min(height, 16000), scale: 1 };
  },
  /** Focuses a field, with its text selected or with the caret at its end. */
  enter(target, selects) {
    const field = usable(fieldOf(findShown(target)));
    if (!field.matches("input, textarea") && !field.isContentEditable) throw new Error("it is no field for text");
    field.focus();
    if (field.select) field.select();
    else getSelection().selectAllChildren(field);
    if (!selects) getSelection().collapseToEnd();
  },
  /** Returns what the pack has left to do: a click at a point, typing, or nothing. */
  async fill(target, { values, how }) {
    const field = usable(fieldOf(how === "assign" ? find(target) : findShown(target)));
    if (isCheckable(field) || field.ariaChecked) {
      const wanted = !["false", "off", "no", "0", ""].includes(values[0].toLowerCase());
      return isChecked(field) === wanted ? null : await pointAt(isShown(field) ? field : (field.labels?.[0] ?? field));
    } else if (field.matches("select")) {
      const all = [...field.options];
      const chosen = values.map(
        (value) =>
          all.find((option) => option.value === value) ?? all.find((option) => normalizeSpace(option.label) === value),
      );
      if (chosen.includes(undefined))
        throw new NotReady(`has no option ${JSON.stringify(values[chosen.indexOf(undefined)])}`);
      for (const option of all) option.selected = chosen.includes(option);
    } else if (ASSIGNED_INPUT_TYPES.includes(field.type) || (how === "assign" && field.matches("input, textarea"))) {
      field.focus();
      // React does not notice a plain assignment.
      Reflect.set(Object.getPrototypeOf(field), "value", values[0], field);
      if (normalizeSpace(field.value).toLowerCase() !== normalizeSpace(values[0]).toLowerCase())
        throw new Error(`the field does not take ${JSON.stringify(values[0])}`);
    } else {
      FUNCTIONS.enter(target, true);
      return "type";
    }
    dispatchChange(field);
    return null;
  },
  read: (target, { property, name }) =>
    property === "content" ? READERS.content(target).trim() : READERS[property](target, name),
  /** Text may also match with its white space normalized. All else is compared as it is. */
  check(target, { property, name, op, value, negate }) {
    const found = FUNCTIONS.read(target, { property, name });
    const forms = TEXT_PROPERTIES.includes(property)
      ? [found, normalizeSpace(found), READERS[property](target)]
      : [found];
    if (forms[op === "ne" ? "every" : "some"]((form) => COMPARISONS[op](form, value)) !== negate) return found;
    const shown = JSON.stringify(found).replace(/^(.{200}).+/su, "$1…");
    throw new NotReady(
      `has the ${name ?? property} ${shown}; expected: ${negate ? "not " : ""}${op} ${JSON.stringify(value)}`,
    );
  },
  async checkCustom(target, { name, value }) {
    const verdict = await custom("assertions", name)(find(target), value);
    if (verdict !== true) throw new NotReady(typeof verdict === "string" ? verdict : `fails the assertion ${name}`);
  },
  frame(target) {
    const element = find(target);
    if (!element.matches("iframe, frame")) throw new Error("it is no frame; give an <iframe> as `target`");
    globalThis[Symbol.for("farhand.frame")] = element;
  },
  upload(target, files) {
    const element = find(target);
    const field = usable(element.control ?? element.querySelector("input[type=file]") ?? element);
    if (field.type !== "file") throw new Error("it is no file input; give an <input type=file>, even a hidden one");
    if (files.length > 1 && !field.multiple) throw new Error("it takes only one file; give one path");
    const transfer = new DataTransfer();
    for (const { name, type, base64 } of files) {
      const text = atob(base64);
      const bytes = new Uint8Array(text.length).map((_, index) => text.charCodeAt(index));
      transfer.items.add(new File([bytes], name, { type }));
    }
    field.files = transfer.files;
    dispatchChange(field);
  },
};

async function perform(verb, target, argument) {
  try {
    if (document.readyState === "loading" && argument?.property !== "state")
      throw new NotReady("cannot be used, as the page is still loading");
    return { value: await FUNCTIONS[verb](target, argument) };
  } catch (error) {
    if (error instanceof NotReady) return { notReady: error.message };
    throw error;
  }
}
