// Keeps the two clipboards alike, as far as a browser lets a page: ours goes to the host only when the user pastes.

import { type Clip, ClipExchange, digestible } from "../channels/clipboard";
import { sleep } from "../wire/bell";
import { fromUtf8, toUtf8 } from "../wire/bytes";
import type { Connection } from "../wire/connection";
import { messageOf } from "../wire/ending";
import { Closed, Pipes } from "../wire/pipes";
import { find, onClick, toast } from "./dom";
import type { Frame } from "./frame";

const TYPES = ["text/plain", "text/html", "image/png"];
/** For the host to put a copy that has arrived on its clipboard, of which it sends no word. */
const TAKE_MS = 200;
/** More text would stall the panel's box. */
const MAX_SHOWN = 256 << 10;

export class Clipboard {
  readonly #pipes: Pipes<"clipboard">;
  readonly #box = find("textarea", "clip");
  #exchange: ClipExchange | undefined;
  /** The host's last copy, while the box shows it unchanged. */
  #theirs: Clip | undefined;
  /** Whether something may have been copied here since the last copy that the host made or was sent. */
  #mayBeNewer = true;

  constructor(
    private readonly connection: Connection,
    private readonly frame: Frame,
  ) {
    const { signal } = connection;
    this.#pipes = new Pipes(connection, "clipboard");
    for (const type of ["blur", "copy", "cut"]) {
      addEventListener(type, (event) => (this.#mayBeNewer ||= !event.defaultPrevented), { signal });
    }
    this.#box.addEventListener("input", () => (this.#theirs = undefined), { signal });
    onClick("clip-send", signal, async () => {
      if (await this.#send(this.#theirs ?? textClip(this.#box.value))) toast("It is on the host's clipboard.");
    });
    onClick("clip-copy", signal, async () => {
      const isCopied = await write(this.#theirs ?? textClip(this.#box.value));
      toast(isCopied ? "Copied." : "The browser did not allow that. Select the text, and copy it yourself.");
    });
  }

  permit(isPermitted: boolean): void {
    if (isPermitted === (this.#exchange !== undefined)) return;
    this.#pipes.closeAll();
    this.#exchange = isPermitted ? new ClipExchange(this.#pipes.open()) : undefined;
    // It ends with its pipe.
    if (this.#exchange) this.#listen(this.#exchange).catch(() => undefined);
  }

  /** Over when the host is ready for the keys that paste. */
  async handlePaste(data: DataTransfer): Promise<void> {
    if (!this.#mayBeNewer) return;
    const [text, html] = [toUtf8(data.getData("text/plain")), toUtf8(data.getData("text/html"))];
    const image = [...data.files].find((file) => file.type === "image/png");
    const png = new Uint8Array((await image?.arrayBuffer()) ?? []);
    if (text.length + html.length + png.length > 0 && (await this.#send([text, html, png]))) await sleep(TAKE_MS);
  }

  async #send(clip: Clip): Promise<boolean> {
    if (!this.#exchange) return false;
    try {
      this.#mayBeNewer = false;
      await this.#exchange.send(clip);
      await this.connection.delivered();
      return true;
    } catch (error) {
      if (!(error instanceof Closed)) toast(`What you copied was not shared. ${messageOf(error)}`);
      return false;
    }
  }

  async #listen(exchange: ClipExchange): Promise<never> {
    for (;;) {
      const clip = await exchange.receive();
      this.#mayBeNewer = !document.hasFocus();
      if (typeof clip === "string") toast(`What was copied on the host was not shared: ${clip}`);
      if (typeof clip !== "object") continue;
      [this.#theirs, this.#box.value] = [clip, fromUtf8(clip[0].subarray(0, MAX_SHOWN))];
      if (!(await write(clip))) this.frame.flag("clipboard");
    }
  }
}

function textClip(text: string): Clip {
  return [toUtf8(text), new Uint8Array(), new Uint8Array()];
}

/** Returns whether the browser allowed it. */
async function write(clip: Clip): Promise<boolean> {
  const forms = digestible(clip)
    .map((part, index) => new Blob([part], { type: TYPES[index] }))
    .filter((form) => form.size > 0);
  try {
    await navigator.clipboard.write([new ClipboardItem(Object.fromEntries(forms.map((form) => [form.type, form])))]);
    return true;
  } catch {
    return clip[0].length > 0 && writeText(fromUtf8(clip[0]));
  }
}

/** The old way needs no https, but works only for a few seconds after a key or a click. */
function writeText(text: string): boolean {
  const supply = (event: ClipboardEvent) => {
    event.clipboardData?.setData("text/plain", text);
    event.preventDefault();
  };
  document.addEventListener("copy", supply);
  // eslint-disable-next-line @typescript-eslint/no-deprecated
  const isCopied = document.execCommand("copy");
  document.removeEventListener("copy", supply);
  return isCopied;
}
