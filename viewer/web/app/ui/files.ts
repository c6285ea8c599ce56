// The panel that shows the host's files root, and moves files both ways.

import { downloadZip } from "client-zip";
import { Download, list, sizeOf } from "../channels/download";
import { Job, join } from "../channels/job";
import { type Offer, upload } from "../channels/upload";
import { plural } from "../plural";
import { fromUtf8 } from "../wire/bytes";
import type { Connection } from "../wire/connection";
import { messageOf } from "../wire/errors";
import type { Entry } from "../wire/messages";
import { ConnectionLost, Pipes } from "../wire/pipes";
import { find, formatSize, icon, ignoreDoubleClicks, make, onClick, save, toast } from "./dom";
import type { Toolbar } from "./toolbar";
import { NOT_PERMITTED, Transfers } from "./transfers";

/** How many rows are made at a time. */
const PAGE = 1000;
/** A folder with more entries than this gets a field to search them. */
const SEARCH_FROM = 30;

interface Listed {
  entry: Entry;
  name: string;
}

export class FilesPanel {
  readonly transfers: Transfers;
  readonly #rows = find("ul", "listing");
  readonly #search = find("input", "search");
  #pipes: Pipes<"files"> | undefined;
  #isPermitted = false;
  #folder: Uint8Array[] = [];
  #listed: Listed[] = [];
  #listing: Job | undefined;

  /** `signal` is aborted when the session has ended for good. */
  constructor(
    private readonly toolbar: Toolbar,
    signal: AbortSignal,
  ) {
    this.transfers = new Transfers(toolbar, signal);
    find("section", "files").addEventListener("open", () => void this.#show(this.#folder), { signal });
    onClick("refresh", signal, () => this.#show(this.#folder));
    this.#attachPicker("upload", signal);
    this.#attachPicker("upload-folder", signal);
    this.#search.addEventListener("input", () => this.#showMatches(), { signal });
    this.#rows.addEventListener("scroll", () => this.#showMoreAtEnd(), { signal });

    // The second click would land on a row of the folder that the first has opened.
    ignoreDoubleClicks(this.#rows, signal);

    const root = find("div", "session");
    root.ondragover = (event) => event.preventDefault();
    root.ondrop = (event) => {
      const entries = [...(event.dataTransfer?.items ?? [])].flatMap((item) => item.webkitGetAsEntry() ?? []);
      if (entries.length > 0) event.preventDefault();
      this.#upload(
        entries.map(({ name }) => name),
        () => collectOffers(entries),
      );
    };
  }

  /** Starts using a new connection. Call `setPermitted` afterwards. */
  attach(connection: Connection): void {
    this.#pipes = new Pipes(connection, "files");
    this.#isPermitted = false;
    connection.onEnd(() => {
      this.#pipes = undefined;
      this.transfers.use(undefined, false);
    });
  }

  setPermitted(isPermitted: boolean): void {
    const isNew = isPermitted && !this.#isPermitted;
    this.#isPermitted = isPermitted;
    this.transfers.use(this.#pipes, isPermitted);
    if (!isPermitted) this.#pipes?.closeAll();
    if (isNew && this.toolbar.isOpen("files")) void this.#show(this.#folder);
  }

  #attachPicker(button: string, signal: AbortSignal): void {
    const picker = find("input", `${button}-picker`);
    onClick(button, signal, () => picker.click());
    picker.onchange = () => {
      const offers = [...(picker.files ?? [])].map((file) => ({ path: file.webkitRelativePath || file.name, file }));
      picker.value = "";
      if (offers.length === 0) toast("There are no files in it. To send an empty folder, drop it on the page.");

      const tops = new Set(offers.map(({ path }) => path.split("/")[0] ?? path));
      this.#upload([...tops], () => Promise.resolve(offers));
    };
  }

  async #show(folder: Uint8Array[]): Promise<void> {
    if (!this.#isPermitted || !this.#pipes) return;
    this.#listing?.pipe.close();

    const job = new Job(this.#pipes.open());
    this.#listing = job;

    try {
      const entries = await list(job, join(folder));
      const order = new Intl.Collator(undefined, { numeric: true });
      const rank = ({ entry }: Listed) => Number(entry.kind !== "folder");
      this.#listed = entries.map((entry) => ({ entry, name: fromUtf8(entry.path) }));
      this.#listed.sort((a, b) => rank(a) - rank(b) || order.compare(a.name, b.name));

      if (folder !== this.#folder) {
        this.#search.value = "";
        this.#rows.scrollTo(0, 0);
      }

      this.#folder = folder;
      this.#search.hidden = entries.length <= SEARCH_FROM && !this.#search.value;
      this.#showMatches();

      const crumbs = ["Host's files", ...folder.map(fromUtf8)].map((name, depth) =>
        make("button", { onclick: () => this.#show(folder.slice(0, depth)) }, name),
      );
      find("nav", "crumbs").replaceChildren(...crumbs.flatMap((crumb) => ["›", crumb]).slice(1));
    } catch (error) {
      if (job === this.#listing && !(error instanceof ConnectionLost)) {
        toast(`The folder cannot be shown: ${messageOf(error)}`);
      }
    } finally {
      job.pipe.close();
    }
  }

  #showMatches(): void {
    const wanted = this.#search.value.toLowerCase();
    const matches = this.#listed.filter(({ name }) => name.toLowerCase().includes(wanted));
    this.#rows.replaceChildren();
    this.#showPage(matches);
    if (wanted && matches.length === 0) this.#rows.append(make("li", { className: "note" }, "No name matches."));
  }

  #showPage(unshown: Listed[]): void {
    this.#rows.append(...unshown.splice(0, PAGE).map((listed) => this.#row(listed)));
    if (unshown.length === 0) return;

    const onclick = () => {
      pager.remove();
      this.#showPage(unshown);
    };

    const text = `Show more (${plural(unshown.length, "entry", "entries")})`;
    const pager = make("li", { className: "pager" }, make("button", { onclick }, text));
    this.#rows.append(pager);
  }

  #showMoreAtEnd(): void {
    const { scrollHeight, scrollTop, clientHeight } = this.#rows;
    if (scrollTop + 2 * clientHeight > scrollHeight) this.#rows.querySelector<HTMLElement>(".pager button")?.click();
  }

  #row({ entry, name }: Listed): HTMLElement {
    const path = [...this.#folder, entry.path];
    const isFolder = entry.kind === "folder";
    const size = sizeOf(entry);
    const title = isFolder ? `Download ${name} as a ZIP file` : `Download ${name}`;
    const note = isFolder ? "" : "link";
    return make(
      "li",
      {},
      icon(isFolder ? "folder" : "file"),
      isFolder
        ? make("button", { className: "name", onclick: () => this.#show(path) }, name)
        : make("span", { className: "name", title: name }, name),
      make("span", { className: "note" }, size === undefined ? note : formatSize(size)),
      make("button", { className: "icon", title, onclick: () => this.#download(path, name) }, icon("download")),
    );
  }

  #upload(names: string[], findOffers: () => Promise<Offer[]>): void {
    const [first] = names;
    if (first === undefined) return;
    if (!this.#isPermitted) return toast(NOT_PERMITTED);

    if (!this.toolbar.isOpen("files")) this.toolbar.open("files");
    const folder = join(this.#folder);
    const title = names.length > 1 ? `${first} and ${names.length - 1} more` : first;
    this.transfers.add(title, "Sent", async (job) => {
      await upload(job, folder, await findOffers());
      await this.#show(this.#folder);
    });
  }

  #download(path: Uint8Array[], name: string): void {
    const download = new Download(join(path), name);
    this.transfers.add(name, "Downloaded", async (job) => {
      const downloaded = await download.run(job);
      const [first] = downloaded;
      if (downloaded.length === 1 && first?.input) save(first.input, first.name);
      else if (first) save(await downloadZip(downloaded).blob(), `${first.name.split("/")[0] ?? name}.zip`);
    });
  }
}

/** Lists the dropped files and folders, with all of their content. */
async function collectOffers(entries: FileSystemEntry[], offers: Offer[] = []): Promise<Offer[]> {
  for (const entry of entries) {
    const path = entry.fullPath.slice(1);
    if (entry.isFile) {
      offers.push({ path, file: await new Promise((...ends) => (entry as FileSystemFileEntry).file(...ends)) });
      continue;
    }

    const reader = (entry as FileSystemDirectoryEntry).createReader();
    const next = () => new Promise<FileSystemEntry[]>((...ends) => reader.readEntries(...ends));
    for (let batch = await next(); batch.length > 0; batch = await next()) await collectOffers(batch, offers);
    offers.push({ path });
  }
  return offers;
}
