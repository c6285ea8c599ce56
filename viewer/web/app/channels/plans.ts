// Plans as people write them down, and what a host reports of one.

import * as v from "valibot";

const Step = v.object({
  path: v.string(),
  command: v.string(),
  status: v.picklist(["ok", "failed", "skipped"]),
  value: v.optional(v.unknown()),
  error: v.optional(v.string()),
  ms: v.number(),
});
const Outcome = v.object({ ok: v.boolean(), error: v.optional(v.string()) });

export function parseStep(json: string): v.InferOutput<typeof Step> {
  return v.parse(Step, JSON.parse(json));
}

export function parseOutcome(json: string): v.InferOutput<typeof Outcome> {
  return v.parse(Outcome, JSON.parse(json));
}

/**
 * A JSON object from lines of NAME=VALUE. A value is JSON if it reads as JSON, and text otherwise.
 * It is passed on as it was written, so that a long number keeps its digits.
 */
export function variables(lines: string): string {
  const fields = lines.split(/\r?\n/).flatMap((line) => {
    const [, name = "", value = ""] = /^\s*([^=]*?)\s*=\s*(.*?)\s*$/.exec(line) ?? [];
    if (!line.trim()) return [];
    if (!name) throw new Error(`“${line}” is no variable. Write it as NAME=VALUE.`);
    return [`${JSON.stringify(name)}:${isJson(value) ? value : JSON.stringify(value)}`];
  });
  return `{${fields.join()}}`;
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** A file's text, whether it is in UTF-8 or UTF-16, with a byte order mark or without. */
export function readText(bytes: Uint8Array): string {
  const [first, second] = bytes;
  const encoding = first === 0xff || second === 0 ? "utf-16le" : first === 0xfe || first === 0 ? "utf-16be" : "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new Error("That file is not text in UTF-8 or UTF-16. Save it as UTF-8.");
  }
}
