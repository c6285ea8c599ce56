// Keeps the two clipboards alike, as far as a browser lets a page. Ours goes to the host when the user pastes; or, once
// the user has let the page read it, whenever it has changed while the page has the focus.

import { type Clip, ClipExchange, digestible, emptyClip, isEmpty, sizeOfClip } from "../channels/clipboard";
import { ClipSync } from "../channels/sync";
import type { Hands } from "../input/hands";
import { sleep } from "../wire/bell";
import type { Connection } from "../wire/connection";
import { messageOf } from "../wire/ending";
import { Pipes } from "../wire/pipes";
import { ClipBox } from "./clip-box";
import { ClipOffer } from "./clip-offer";
import { onClick, toast } from "./dom";
import type { Frame } from "./frame";
import * as local from "./local-clipboard";

/** The host sends no word when it has put a copy on its clipboard. It gets this long, and more for a large one. */
const TAKE_MS = 200;
const TAKE_BYTES_PER_MS = 20_000;
/** After the focus is back, a browser takes this long at most to tell that its clipboard has changed meanwhile. */
const CHANGE_NOTICE_MS = 150;
/** A browser tells of the page's own writing within this time. */
const OWN_CHANGE_MS = 1000;
/** A copy that the host has made so shortly before the focus is back is taken to be newer than the user's own. */
const FRESH_MS = 3000;
const UNSHAREABLE =
  "Your clipboard has nothing that can be pasted on the host. The browser shares text and PNG pictures; " +
  "send anything else under Files.";
const BOTH_COPIED =
  "Both you and the host have copied something. Yours is kept, and the host's is in the Clipboard panel.";
const NO_PICTURES = isSecureContext ? "The browser did not take it." : "A browser takes pictures only over https.";

interface Link {
  connection: Connection;
  pipes: Pipes<"clipboard">;
  exchange?: ClipExchange | undefined;
}

export class Clipboard {
  readonly #sync = new ClipSync();
  readonly #box: ClipBox;
  readonly #offer: ClipOffer;
  #link: Link | undefined;
  /** The host's last copy, until the browser lets it onto its clipboard. */
  #waiting: Clip | undefined;
  /** Whether the last thing that the user copied here is of a form that the host cannot be sent. */
  #isUnshareable = false;
  #hostCopiedAt = -Infinity;
  #focusedAt = -Infinity;
  #wroteAt = -Infinity;
  /** Whether the browser has yet to tell of our last writing, which it does only while the page has the focus. */
  #expectsChange = false;
  /** Reading and writing take turns, so that each sees what the one before has left. */
  #turn: Promise<unknown> = Promise.resolve();

  /** `signal` ends the visit. */
  constructor(
    private readonly frame: Frame,
    private readonly signal: AbortSignal,
  ) {
    const options = { signal };
    this.#box = new ClipBox(signal);
    this.#offer = new ClipOffer(frame, () => this.#handleFocus(), signal);
    for (const type of ["blur", "copy", "cut"]) {
      addEventListener(type, (event) => event.defaultPrevented || this.#sync.handleAway(), options);
    }
    addEventListener("focus", () => this.#handleFocus(), options);
    for (const type of ["pointerup", "keyup"]) {
      addEventListener(type, () => void this.#inTurn(() => this.#writeWaiting()), options);
    }
    if (isSecureContext) navigator.clipboard.addEventListener("clipboardchange", () => this.#handleChange(), options);

    onClick("clip-send", signal, () => this.#inTurn(() => this.#sendBox()));
    onClick("clip-copy", signal, () => this.#inTurn(() => this.#copyBox()));
  }

  /** `permit` must follow. */
  attach(connection: Connection, hands: Hands): void {
    this.#link = { connection, pipes: new Pipes(connection, "clipboard") };
    // A menu with Paste in it may be about to open, so the click waits for the clipboard.
    hands.onRightButton = () => hands.inTurn(() => this.#inTurn(() => this.#handleMenu()));
  }

  permit(isPermitted: boolean): void {
    const link = this.#link;
    if (!link || isPermitted === (link.exchange !== undefined)) return;
    link.pipes.closeAll();
    link.exchange = isPermitted ? new ClipExchange(link.pipes.open()) : undefined;
    if (link.exchange) void this.#listen(link, link.exchange);
  }

  /** The function that it returns gets the host's clipboard ready, and tells whether the host should paste. */
  handlePaste(data: DataTransfer): () => Promise<boolean> {
    const pasted = local.pasted(data);
    const hasFiles = data.files.length > 0;
    const isOutdated = this.#waiting !== undefined || this.#link?.exchange?.isReceiving;
    const ready = async () => {
      const clip = await pasted;
      if (!this.#link?.exchange || isOutdated) return true;
      const isUnshareable = isEmpty(clip) && (hasFiles || this.#isUnshareable);
      return !isUnshareable && !this.#sync.isNewer(clip) ? true : this.#share(clip);
    };
    // It takes its turn at once, as a copy that the host makes later must not be judged against it.
    const isReady = this.#inTurn(ready);
    return () => isReady;
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(work);
    this.#turn = result.catch(() => undefined);
    return result;
  }

  #handleFocus(): void {
    this.#focusedAt = performance.now();
    void this.#inTurn(async () => {
      if (this.#waiting) await sleep(CHANGE_NOTICE_MS);
      await (this.#waiting ? this.#writeWaiting() : this.#shareIfReadable());
    });
  }

  #handleChange(): void {
    const now = performance.now();
    const isOwn = this.#expectsChange || now < this.#wroteAt + OWN_CHANGE_MS;
    // The browser does not say when its clipboard changed in the page's absence.
    const isHostNewer = now < this.#focusedAt + OWN_CHANGE_MS && now < this.#hostCopiedAt + FRESH_MS;
    this.#expectsChange = false;
    if (!isOwn) this.#sync.handleAway();
    if (this.#waiting && !isOwn && !isHostNewer) {
      if (!isEmpty(this.#waiting)) toast(BOTH_COPIED);
      this.#waiting = undefined;
    }
    void this.#inTurn(() => this.#shareIfReadable());
  }

  async #handleMenu(): Promise<void> {
    await this.#shareIfReadable();
    if (this.#link?.exchange) await this.#offer.make("To paste what you have copied from a menu on the host");
  }

  async #shareIfReadable(): Promise<void> {
    const clip = this.#link?.exchange && !this.#waiting ? await local.read() : undefined;
    // The host may have copied something while it was being read.
    if (clip && !this.#waiting && this.#sync.isNewer(clip)) await this.#share(clip);
  }

  /** Returns whether the host has it. */
  async #share(clip: Clip): Promise<boolean> {
    this.#isUnshareable = isEmpty(clip);
    if (this.#isUnshareable) toast(UNSHAREABLE);
    const isSent = await this.#send(clip);
    if (isSent) this.#sync.handleSent(clip);
    return isSent && !this.#isUnshareable;
  }

  async #send(clip: Clip): Promise<boolean> {
    try {
      if (!this.#link?.exchange) throw new Error("The host does not share its clipboard.");
      const { connection, exchange } = this.#link;
      await exchange.send(clip);
      await connection.delivered();
      connection.signal.throwIfAborted();
      await sleep(TAKE_MS + sizeOfClip(clip) / TAKE_BYTES_PER_MS);
      return true;
    } catch (error) {
      if (!this.signal.aborted) toast(`What you copied was not shared. ${messageOf(error)}`);
      return false;
    }
  }

  async #listen(link: Link, exchange: ClipExchange): Promise<void> {
    try {
      for (;;) this.#handleHostCopy(await exchange.receive());
    } catch {
      // The host has closed the pipe, as one does that has no clipboard. Its own copies can still be pasted there.
      if (link.exchange === exchange && !link.connection.signal.aborted) link.exchange = undefined;
    }
  }

  /** What cannot cross still takes the place of the copy before it, so that nobody pastes that by mistake. */
  #handleHostCopy(copy: Clip | string | undefined): void {
    const clip = typeof copy === "object" ? copy : emptyClip();
    const usable = digestible(clip);
    if (typeof copy === "string") toast(`What was copied on the host was not shared: ${copy}`);
    else if (copy === undefined) toast("What was copied on the host stays there: it is neither text nor a picture.");
    else if (sizeOfClip(usable) < sizeOfClip(clip)) toast(`The host's copy came without ${whatIsLost(clip, usable)}.`);
    this.#box.handleHostCopy(clip);
    this.#isUnshareable = false;
    this.#waiting = usable;
    this.#hostCopiedAt = performance.now();
    void this.#inTurn(async () => {
      await this.#writeWaiting();
      if (!this.#waiting || isEmpty(this.#waiting)) return;
      this.frame.flag("clipboard");
      if (!document.hasFocus()) return;
      if (await this.#offer.make("The host's copy comes with your next click or key. To get each one at once")) return;
      toast("Click or press a key to get what was copied on the host.");
    });
  }

  async #writeWaiting(): Promise<void> {
    const clip = this.#waiting;
    if (!clip || this.signal.aborted || !(await local.mayWrite())) return;
    if (this.#waiting !== clip) return;
    this.#waiting = undefined;
    this.#wroteAt = performance.now();
    this.#expectsChange = true;
    const written = await local.write(clip);
    this.#expectsChange &&= written !== undefined;
    if (written) {
      this.#sync.handleWritten(written);
      if (clip[2].length > written[2].length) toast(`The host's picture did not come. ${NO_PICTURES}`);
    } else if (document.hasFocus()) {
      this.#sync.handleUnwritten();
      this.frame.flag("clipboard");
      toast("The browser did not take the host's copy. Get it from the Clipboard panel.");
    } else {
      this.#waiting ??= clip;
    }
  }

  async #sendBox(): Promise<void> {
    const clip = this.#box.content;
    if (isEmpty(clip)) {
      toast("The box is empty. Type or paste something into it first.");
    } else if (await this.#send(clip)) {
      this.#box.handleUsed();
      this.#waiting = undefined;
      this.#isUnshareable = false;
      this.#sync.handleUnwritten();
      toast("It is on the host's clipboard.");
    }
  }

  async #copyBox(): Promise<void> {
    const isCopied = (await local.write(digestible(this.#box.content))) !== undefined;
    if (isCopied) this.#box.handleUsed();
    toast(isCopied ? "Copied." : "The browser did not allow that. Select the text, and copy it yourself.");
  }
}

function whatIsLost(clip: Clip, usable: Clip): string {
  return `its ${usable[2].length < clip[2].length ? "picture" : "formatting"}, which is too large for a browser`;
}
