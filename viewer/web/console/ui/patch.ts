// Updates the page in place, so that a refresh keeps the focus, the selected text and the scroll position.

export type Child = Node | string;

/**
 * Makes the children of `parent` look like `children`, and keeps the nodes that are there already where it can.
 * An element is matched by its key or ID if it has one, and otherwise by its order among those of its tag.
 *
 * Of the event handlers, only `onclick` is carried over. Text fields belong outside of what is patched.
 */
export function patchChildren(parent: Element, children: Child[]): void {
  const focused = document.activeElement;
  patchList(
    parent,
    children.map((child) => (typeof child === "string" ? new Text(child) : child)),
  );

  // An element loses the focus when it is moved among its siblings.
  if (focused instanceof HTMLElement && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

/** Gives an element the identity by which `patchChildren` finds it again. */
export function keyed<Kind extends HTMLElement>(key: string, element: Kind): Kind {
  element.dataset.key = key;
  return element;
}

function patchList(parent: Element, wanted: Node[]): void {
  const existing = byIdentity([...parent.childNodes]);
  const targets = byIdentity(wanted);
  for (const [identity, node] of existing) {
    if (!targets.has(identity)) parent.removeChild(node);
  }

  let next: Node | null = parent.firstChild;
  for (const [identity, target] of targets) {
    const node = existing.get(identity) ?? target;
    if (node !== target) patchNode(node, target);

    if (node === next) {
      next = node.nextSibling;
    } else {
      parent.insertBefore(node, next);
    }
  }
}

function byIdentity(nodes: Node[]): Map<string, Node> {
  const counts = new Map<string, number>();
  const identified = new Map<string, Node>();
  for (const node of nodes) {
    const key = node instanceof HTMLElement ? (node.dataset.key ?? node.id) : "";
    const kind = `${node.nodeName} ${key}`;
    const count = counts.get(kind) ?? 0;
    counts.set(kind, count + 1);
    identified.set(`${count} ${kind}`, node);
  }
  return identified;
}

function patchNode(node: Node, target: Node): void {
  if (!(node instanceof Element && target instanceof Element)) {
    if (node.nodeValue !== target.nodeValue) node.nodeValue = target.nodeValue;
    return;
  }

  for (const name of node.getAttributeNames()) {
    if (!target.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of target.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }

  if (node instanceof HTMLElement && target instanceof HTMLElement) node.onclick = target.onclick;
  if (node instanceof HTMLInputElement && target instanceof HTMLInputElement) {
    node.checked = target.checked;
    node.indeterminate = target.indeterminate;
  }
  patchList(node, [...target.childNodes]);
}
