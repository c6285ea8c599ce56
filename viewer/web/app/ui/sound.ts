// The sound button.

import { hasSound, SoundPlayer } from "../channels/sound";
import type { Connection } from "../wire/connection";
import { find, onClick, toast } from "./dom";

const MISSING = isSecureContext
  ? "This browser cannot decode sound. Use a newer one, or farhand-viewer."
  : "A browser plays sound only over https. See “Screen and connection” for how to get it.";

export class SoundButton {
  readonly #button = find("button", "sound");
  #player: SoundPlayer | undefined;
  #isPermitted = false;
  /** Whether the user has pressed the button. Many hosts have no sound, which is only worth reporting then. */
  #wasAsked = false;

  constructor(private readonly connection: Connection) {
    const { signal } = connection;
    connection.on("sound", ({ name, content }) => {
      if (name === "opus") this.#player?.handlePacket(...content);
      else if (this.#wasAsked) toast(`There is no sound: ${content}`);
    });
    onClick("sound", signal, () => {
      if (!hasSound) {
        toast(MISSING);
        return;
      }

      this.#wasAsked = true;
      this.#button.toggleAttribute("data-muted");
      this.#update();
    });
    for (const type of ["pointerup", "keydown"]) addEventListener(type, () => this.#player?.wake(), { signal });
    connection.onEnd(() => this.setPermitted(false));
  }

  setPermitted(isPermitted: boolean): void {
    this.#isPermitted = isPermitted;
    this.#update();
  }

  #update(): void {
    const listen = hasSound && this.#isPermitted && !this.#button.hasAttribute("data-muted");
    this.#button.setAttribute("aria-pressed", String(listen));
    if (listen === (this.#player !== undefined)) return;

    this.#player?.close();
    this.#player = listen ? new SoundPlayer() : undefined;
    if (this.#isPermitted) this.connection.send("sound", { listen });
  }
}
