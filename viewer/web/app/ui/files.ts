// The panel that shows the host's files root, and moves files both ways.

import { downloadZip } from "client-zip";
import { download, list, sizeOf } from "../channels/download";
import { Job, join } from "../channels/job";
import { type Offer, upload } from "../channels/upload";
import { fromUtf8 } from "../wire/bytes";
import type { Connection } from "../wire/connection";
import { messageOf } from "../wire/ending";
import type { Entry, Note } from "../wire/messages";
import { Pipes } from "../wire/pipes";
import { find, formatSize, icon, make, onClick, shorten, toast } from "./dom";
import type { Frame } from "./frame";

const [MAX_ROWS, MAX_NOTES, MAX_ENDED] = [5000, 20, 5];
const FATES = new Map([
  ["saved-as", "exists and differs, so the copy is"],
  ["skipped", "was skipped:"],
  ["failed", "was not copied:"],
]);

export class Files {
  readonly #pipes: Pipes<"files">;
  #isPermitted = false;
  #folder: Uint8Array[] = [];
  #listing: Job | undefined;
  /** Transfers take turns, as a session has only so many pipes. */
  #turn = Promise.resolve();

  constructor(
    connection: Connection,
    private readonly frame: Frame,
  ) {
    const [{ signal }, picker, root] = [connection, find("input", "upload-picker"), find("div", "session")];
    this.#pipes = new Pipes(connection, "files");
    find("section", "files").addEventListener("open", () => void this.#show(this.#folder), { signal });
    onClick("refresh", signal, () => this.#show(this.#folder));
    onClick("upload", signal, () => picker.click());
    picker.onchange = () => {
      const files = [...(picker.files ?? [])];
      this.#upload(files, () => Promise.resolve(files.map((file) => ({ path: file.name, file }))));
      picker.value = "";
    };
    root.ondragover = (event) => event.preventDefault();
    root.ondrop = (event) => {
      const entries = [...(event.dataTransfer?.items ?? [])].flatMap((item) => item.webkitGetAsEntry() ?? []);
      if (entries.length > 0) event.preventDefault();
      this.#upload(entries, () => gather(entries));
    };
    if (frame.isOpen("files")) queueMicrotask(() => void this.#show([]));
  }

  permit(isPermitted: boolean): void {
    this.#isPermitted = isPermitted;
    if (!isPermitted) this.#pipes.closeAll();
  }

  async #show(folder: Uint8Array[]): Promise<void> {
    if (!this.#isPermitted) return;
    this.#listing?.pipe.close();
    const job = (this.#listing = new Job(this.#pipes.open()));
    try {
      const entries = await list(job, join(folder));
      const order = new Intl.Collator(undefined, { numeric: true });
      const named = entries.map((entry) => ({
        entry,
        name: fromUtf8(entry.path),
        rank: Number(entry.kind !== "folder"),
      }));
      named.sort((a, b) => a.rank - b.rank || order.compare(a.name, b.name));
      const rows = named.slice(0, MAX_ROWS).map(({ entry, name }) => this.#row([...folder, entry.path], entry, name));
      if (named.length > MAX_ROWS) rows.push(make("li", { className: "note" }, `and ${named.length - MAX_ROWS} more`));
      find("ul", "listing").replaceChildren(...rows);
      const crumbs = ["Host's files", ...folder.map(fromUtf8)].map((name, depth) =>
        make("button", { onclick: () => this.#show(folder.slice(0, depth)) }, name),
      );
      find("nav", "crumbs").replaceChildren(...crumbs.flatMap((crumb) => ["›", crumb]).slice(1));
      this.#folder = folder;
    } catch (error) {
      if (job === this.#listing) toast(`The folder cannot be shown: ${messageOf(error)}`);
    } finally {
      job.pipe.close();
    }
  }

  #row(path: Uint8Array[], entry: Entry, name: string): HTMLElement {
    const [isFolder, size] = [entry.kind === "folder", sizeOf(entry)];
    const title = isFolder ? `Download ${name} as a ZIP file` : `Download ${name}`;
    return make(
      "li",
      {},
      icon(isFolder ? "folder" : "file"),
      isFolder
        ? make("button", { className: "name", onclick: () => this.#show(path) }, name)
        : make("span", { className: "name", title: name }, name),
      make("span", { className: "note" }, size === undefined ? (isFolder ? "" : "link") : formatSize(size)),
      make("button", { className: "icon", title, onclick: () => this.#download(path, name) }, icon("download")),
    );
  }

  #upload(chosen: { name: string }[], offers: () => Promise<Offer[]>): void {
    const [[first], folder] = [chosen, this.#folder];
    if (!first) return;
    if (!this.#isPermitted) return toast("The host does not allow files.");
    if (!this.frame.isOpen("files")) this.frame.open("files");
    const title = chosen.length > 1 ? `${first.name} and ${chosen.length - 1} more` : first.name;
    this.#transfer(title, "Sent", async (job) => {
      await upload(job, join(folder), await offers());
      await this.#show(this.#folder);
    });
  }

  #download(path: Uint8Array[], name: string): void {
    this.#transfer(name, "Downloaded", async (job) => {
      const arrivals = await download(job, join(path), name);
      const [first] = arrivals;
      if (arrivals.length === 1 && first?.input) save(first.input, name);
      else if (first) save(await downloadZip(arrivals).blob(), `${name}.zip`);
    });
  }

  /** Gives a transfer a row, in which it can be followed and cancelled. */
  #transfer(title: string, success: string, work: (job: Job) => Promise<void>): void {
    const [bar, stop, rows] = [make("progress", {}), make("button", {}, "Cancel"), find("ul", "transfers")];
    const row = make("li", {}, make("span", { className: "name" }, title), stop, bar);
    const remark = (text: string, className: string) => row.append(make("p", { className }, shorten(text)));
    let [job, notes, failures, isCancelled] = [undefined as Job | undefined, 0, 0, false];
    const onNote = ({ path, fate }: Note) => {
      const [kind = "", detail = ""] = typeof fate === "string" ? [fate] : (Object.entries(fate)[0] ?? []);
      failures += Number(kind === "failed");
      if (++notes <= MAX_NOTES) remark(`${path} ${FATES.get(kind) ?? kind} ${detail}`, "note");
    };
    const end = (word: string, className: string) => {
      stop.replaceWith(make("span", { className }, word));
      bar.remove();
      for (const old of [...rows.querySelectorAll("li:not(:has(progress))")].slice(MAX_ENDED)) old.remove();
    };
    stop.onclick = () => {
      isCancelled = true;
      job?.pipe.close();
      end("Cancelled", "skipped");
    };
    rows.prepend(row);
    this.#turn = this.#turn.then(async () => {
      if (isCancelled) return;
      try {
        if (!this.#isPermitted) throw new Error("The host does not allow files.");
        job = new Job(this.#pipes.open(), { onNote, onProgress: (done, total) => (bar.value = done / (total || 1)) });
        await work(job);
        end(failures > 0 ? `${failures} failed` : success, failures > 0 ? "failed" : "ok");
      } catch (error) {
        if (stop.isConnected) remark(messageOf(error), "failed");
        end("Failed", "failed");
      }
      job?.pipe.close();
      this.frame.flag("files");
    });
  }
}

function save(blob: Blob, name: string): void {
  const href = URL.createObjectURL(blob);
  make("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** All that is in what was dropped. */
async function gather(entries: FileSystemEntry[], offers: Offer[] = []): Promise<Offer[]> {
  for (const entry of entries) {
    const path = entry.fullPath.slice(1);
    if (entry.isFile) {
      offers.push({ path, file: await new Promise((...ends) => (entry as FileSystemFileEntry).file(...ends)) });
      continue;
    }
    const reader = (entry as FileSystemDirectoryEntry).createReader();
    const next = () => new Promise<FileSystemEntry[]>((...ends) => reader.readEntries(...ends));
    for (let some = await next(); some.length > 0; some = await next()) await gather(some, offers);
    offers.push({ path });
  }
  return offers;
}
