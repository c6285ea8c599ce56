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

/** In characters: the most that is parsed whole, and that is shown of a field. */
const [MAX_WHOLE, MAX_SHOWN] = [1 << 16, 400];
const MAX_FIELDS = 64;

export interface StepRow {
  title: string;
  status: v.InferOutput<typeof Step>["status"];
  /** Its error or its value. */
  more: string;
  ms: number;
}

export function parseStep(json: string): StepRow {
  const { path, command, status, value, error, ms } = v.parse(Step, parseReport(json));
  const more = error ?? (value === null || value === undefined ? "" : JSON.stringify(value));
  return { title: excerpt(`${path}  ${command}`), status, more: excerpt(more), ms };
}

export function parseOutcome(json: string): v.InferOutput<typeof Outcome> {
  return v.parse(Outcome, parseReport(json));
}

/** A copy, as a slice would keep the whole text in memory. */
function excerpt(text: string): string {
  return text.length > MAX_SHOWN ? [...Array.from(text.slice(0, MAX_SHOWN)), "…"].join("") : text;
}

/** A large report loses the lists and objects within it, which could take fifty times its size in memory. */
function parseReport(json: string): unknown {
  if (json.length <= MAX_WHOLE) return JSON.parse(json);
  const kept: string[] = [];
  let [from, depth, fields, isQuoted] = [0, 0, 0, false];
  for (let at = 0; at < json.length; at++) {
    const mark = json[at];
    if (mark === '"') isQuoted = !isQuoted;
    else if (isQuoted) at += Number(mark === "\\");
    else if ((mark === "[" || mark === "{") && ++depth === 2) kept.push(json.slice(from, at), '"(too large to show)"');
    else if ((mark === "]" || mark === "}") && --depth === 1) from = at + 1;
    else if (mark === "," && depth === 1) fields++;
    if (Math.max(fields, kept.length) > MAX_FIELDS) throw new Error("A plan's report has too many fields.");
  }
  if (depth !== 0) throw new Error("A plan's report is cut short.");
  return JSON.parse(kept.join("") + json.slice(from));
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
