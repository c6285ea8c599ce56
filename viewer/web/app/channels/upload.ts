// Uploads files and folders to the host.

import { equalBytes } from "@noble/curves/utils.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { toUtf8 } from "../wire/bytes";
import type { Entry, ExistingFile } from "../wire/messages";
import type { Job } from "./job";

/** A file, or a folder if it has no `file`. A folder comes after its content. */
export interface Offer {
  path: string;
  file?: File;
}

/** The entries in a batch. With paths of up to 4 KiB, that many fit a message. */
const BATCH = 100;
const BLOCK = 1 << 20;
const CHUNK = 64 << 10;

export async function upload(job: Job, folder: Uint8Array, offers: Offer[]): Promise<void> {
  job.total = offers.reduce((sum, { file }) => sum + (file?.size ?? 0), 0);
  await job.send({ put: { folder, existing: "keep-both" } });
  await job.send({ total: job.total });

  for (let first = 0; first < offers.length; first += BATCH) {
    const batch = offers.slice(first, first + BATCH);
    await job.send({ entries: batch.map(entryOf) });

    const { name, content } = await job.receive();
    if (name !== "holdings" || content.length !== batch.length) throw job.pipe.unexpected();

    for (const [index, { path, file }] of batch.entries()) {
      try {
        if (file) await sendFile(job, index, { path, file }, content[index] ?? "nothing");
      } catch (error) {
        if (!(error instanceof DOMException)) throw error;
        job.report?.onNote({ path, fate: { failed: "it cannot be read, or has changed since it was chosen" } });
      }
    }
  }

  await job.send("done");
  if ((await job.receive()).name !== "done") throw job.pipe.unexpected();
}

function entryOf({ path, file }: Offer): Entry {
  const time = file?.lastModified ?? Date.now();
  const seconds = Math.floor(time / 1000);
  return {
    path: toUtf8(path),
    kind: file ? { file: { size: file.size, executable: false } } : "folder",
    modified: [seconds, Math.floor(time - 1000 * seconds) * 1e6],
    private: false,
  };
}

async function sendFile(job: Job, index: number, offer: Required<Offer>, existing: ExistingFile): Promise<void> {
  const { file } = offer;
  let from = 0;
  let hash = sha256.create();

  if (typeof existing === "object") {
    const [length, theirs] = "whole" in existing ? [file.size, existing.whole] : existing.part;
    for await (const chunk of chunks(job, file.slice(0, length))) hash.update(chunk);
    if (length <= file.size && equalBytes(hash.clone().digest(), theirs)) from = length;
    else {
      hash = sha256.create();
      existing = "nothing";
    }
  }

  job.count(existing === "enough" ? file.size : from);
  if (existing === "enough") return;
  if (existing !== "nothing" && "whole" in existing) return job.send({ same: index });

  await job.send({ begin: { index, from, entry: entryOf(offer) } });
  for await (const data of chunks(job, file.slice(from))) {
    hash.update(data);
    await job.send({ data });
    job.count(data.length);
  }

  await job.send({ seal: hash.digest() });
}

async function* chunks(job: Job, blob: Blob): AsyncGenerator<Uint8Array> {
  for (let start = 0; start < blob.size; start += BLOCK) {
    await job.readNotes();
    job.pipe.throwIfClosed();

    const block = new Uint8Array(await blob.slice(start, start + BLOCK).arrayBuffer());
    for (let offset = 0; offset < block.length; offset += CHUNK) yield block.subarray(offset, offset + CHUNK);
  }
}
