// The end of a transfer that receives, and listings. It trusts nothing that the host says.

import { equalBytes } from "@noble/curves/utils.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { fromUtf8, Gatherer } from "../wire/bytes";
import type { Entry } from "../wire/messages";
import { type Job, SLASH } from "./job";

/** A page has no disk to write to, so a download waits in the browser's store until it is whole. */
const MAX_BYTES = 2 * 2 ** 30;
const [MAX_ENTRIES, MAX_NAMES] = [200_000, 32 << 20];
/** In bytes: more than any file system allows one name. */
const MAX_NAME = 1024;
/** A browser can move a blob out of memory, so a file is kept in blobs of this size. */
const BLOB = 4 << 20;

/** A file, or with no input a folder. */
export interface Arrival {
  name: string;
  lastModified: Date;
  input?: Blob;
  mode?: number;
}

/** Counts what the host has offered. */
function tally(): (entries: Entry[]) => void {
  let [count, bytes] = [0, 0];
  return (entries) => {
    [count, bytes] = [count + entries.length, entries.reduce((sum, { path }) => sum + path.length, bytes)];
    if (count > MAX_ENTRIES || bytes > MAX_NAMES)
      throw new Error("It has too many files for a browser. Use farhand-viewer.");
  };
}

export async function list(job: Job, folder: Uint8Array): Promise<Entry[]> {
  const [all, count]: [Entry[], ReturnType<typeof tally>] = [[], tally()];
  await job.send({ list: folder });
  for (;;) {
    const { name, content } = await job.receive();
    if (name === "done") return all;
    if (name !== "entries" || content.some(({ path }) => path.length > MAX_NAME || path.includes(SLASH)))
      throw job.pipe.unexpected();
    count(content);
    // A copy, as a view would keep its whole message.
    all.push(...content.map((entry) => ({ ...entry, path: entry.path.slice() })));
  }
}

/** Gets what is at `path`, whose last name is `top`. */
export async function download(job: Job, path: Uint8Array, top: string): Promise<Arrival[]> {
  const [arrivals, count]: [Arrival[], ReturnType<typeof tally>] = [[], tally()];
  let [batch, file, bytes]: [Arrival[], Incoming | undefined, number] = [[], undefined, 0];
  await job.send({ get: path });
  for (;;) {
    const { name, content } = await job.receive();
    if (name === "total") {
      job.total = content;
    } else if (name === "entries") {
      count(content);
      batch = content.map((entry) => arrivalOf(entry, top));
      for (const [index, { kind, path }] of content.entries()) {
        if (kind === "folder") arrivals.push(...batch.slice(index, index + 1));
        else if ("link" in kind) job.report?.onNote({ path: fromUtf8(path), fate: { skipped: "it is a link" } });
      }
      await job.send({ holdings: content.map((entry) => (sizeOf(entry) === undefined ? "enough" : "nothing")) });
    } else if (name === "begin") {
      const [arrival, size] = [batch[content.index], sizeOf(content.entry)];
      if (!arrival || arrival.input || size === undefined || content.from > 0) throw job.pipe.unexpected();
      file = new Incoming(arrival, size);
    } else if (name === "data" && file && content.length <= file.left) {
      file.add(content);
      job.count(content.length);
      bytes += content.length;
    } else if (name === "seal" && file?.left === 0) {
      if (file.seal(content)) arrivals.push(file.arrival);
      else job.report?.onNote({ path: file.arrival.name, fate: { failed: "its SHA-256 is not the host's" } });
      file = undefined;
    } else if (name === "done") {
      await job.send("done");
      return arrivals;
    } else {
      throw job.pipe.unexpected();
    }
    if (Math.max(job.total, bytes) > MAX_BYTES)
      throw new Error("It is more than the 2 GiB that a browser can get at once. Use farhand-viewer.");
  }
}

export function sizeOf({ kind }: Entry): number | undefined {
  return kind !== "folder" && "file" in kind ? kind.file.size : undefined;
}

/** The name goes into an archive, and must not lead out of that on any system. */
function arrivalOf({ path, kind, modified, private: isPrivate }: Entry, top: string): Arrival {
  const names = fromUtf8(path).split("/");
  if (names[0] !== top || names.some((name) => ["", ".", ".."].includes(name))) {
    throw new Error(`“${fromUtf8(path).slice(0, 200)}” was offered, which is not within what is being copied.`);
  }
  const mayRun = kind === "folder" || ("file" in kind && kind.file.executable);
  return {
    name: names.join("/").replace(/[\\:\0]/g, "_"),
    // An archive has no other dates than these.
    lastModified: new Date(1000 * Math.min(Math.max(modified[0], 315_700_000), 4e9)),
    mode: (mayRun ? 0o755 : 0o644) & (isPrivate ? 0o700 : 0o777),
  };
}

class Incoming {
  readonly #hash = sha256.create();
  readonly #blobs: Blob[] = [];
  readonly #rest = new Gatherer();

  constructor(
    readonly arrival: Arrival,
    public left: number,
  ) {}

  add(bytes: Uint8Array): void {
    this.left -= bytes.length;
    this.#hash.update(bytes);
    this.#rest.add(bytes);
    if (this.#rest.length >= BLOB) this.#blobs.push(new Blob([this.#rest.take()]));
  }

  /** Returns whether the digest is right. */
  seal(digest: Uint8Array): boolean {
    this.arrival.input = new Blob([...this.#blobs, this.#rest.take()], { type: "application/octet-stream" });
    return equalBytes(this.#hash.digest(), digest);
  }
}
