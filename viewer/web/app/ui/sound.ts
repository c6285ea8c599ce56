// The sound button.

import { hasSound, Speaker } from "../channels/sound";
import type { Connection } from "../wire/connection";
import { find, onClick, toast } from "./dom";

const MISSING = isSecureContext
  ? "This browser cannot decode sound. Use a newer one, or farhand-viewer."
  : "A browser plays sound only over https. See “Screen and connection” for how to get it.";

export class Sound {
  readonly #button = find("button", "sound");
  #speaker: Speaker | undefined;
  #isPermitted = false;
  /** Many hosts have no sound, which is worth a word only to someone who has asked for it. */
  #wasAsked = false;

  constructor(private readonly connection: Connection) {
    const { signal } = connection;
    connection.on("sound", ({ name, content }) => {
      if (name === "opus") this.#speaker?.handlePacket(...content);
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
    for (const type of ["pointerup", "keydown"]) addEventListener(type, () => this.#speaker?.wake(), { signal });
    connection.onEnd(() => this.permit(false));
  }

  permit(isPermitted: boolean): void {
    this.#isPermitted = isPermitted;
    this.#update();
  }

  #update(): void {
    const listen = hasSound && this.#isPermitted && !this.#button.hasAttribute("data-muted");
    this.#button.setAttribute("aria-pressed", String(listen));
    if (listen === (this.#speaker !== undefined)) return;
    this.#speaker?.close();
    this.#speaker = listen ? new Speaker() : undefined;
    if (this.#isPermitted) this.connection.send("sound", { listen });
  }
}
