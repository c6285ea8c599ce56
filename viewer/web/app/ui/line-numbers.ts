// Shows line numbers beside a text field, because the host's errors name lines.

/** Returns a function to call after the field's value has been set by code. */
export function numberLines(field: HTMLTextAreaElement, gutter: HTMLElement, signal: AbortSignal): () => void {
  let lines = 1;

  // Only the numbers that can be seen are made, since a plan may have a million lines.
  const draw = () => {
    const lineHeight = parseFloat(getComputedStyle(field).lineHeight);
    const above = Math.max(Math.floor(field.scrollTop / lineHeight) - 1, 0);
    const count = Math.min(Math.ceil(field.clientHeight / lineHeight) + 3, lines - above);
    gutter.textContent = Array.from({ length: count }, (_, index) => above + index + 1).join("\n");
    gutter.style.translate = `0 ${above * lineHeight - field.scrollTop}px`;
  };

  const recount = () => {
    const text = field.value;
    lines = 1;
    for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) lines++;
    field.parentElement?.style.setProperty("--digits", String(Math.max(String(lines).length, 2)));
    draw();
  };

  const sizes = new ResizeObserver(recount);
  sizes.observe(field);
  signal.addEventListener("abort", () => sizes.disconnect());
  field.addEventListener("input", recount, { signal });
  field.addEventListener("scroll", draw, { signal });
  return recount;
}
