// The panel on the screen and the connection.

import type { Hands } from "../input/hands";
import { ALT, CONTROL, DELETE } from "../input/keys";
import type { Painted } from "../screen/worker";
import type { Connection } from "../wire/connection";
import type { Echoes } from "../wire/echoes";
import type { Identity, Monitors } from "../wire/messages";
import { find, formatId, make, onClick, shorten } from "./dom";
import type { Frame } from "./frame";

/** How long after its last picture a film is said to be playing. */
const FILM_MS = 2000;

export class Details {
  permissions: string[] = [];
  readonly #choice = find("select", "monitor");
  #picture = "";
  #pictures = 0;
  #filmAt = -Infinity;
  /** The running totals as they were a second ago, and the rates since the second before. */
  #before = { at: performance.now(), pictures: 0, bytes: 0 };
  #rates = "…";

  constructor(
    private readonly connection: Connection,
    echoes: Echoes,
    frame: Frame,
    hands: Hands,
    private readonly host: Identity,
    private readonly hasH264: boolean,
  ) {
    const { signal } = connection;
    const refresh = () => frame.isOpen("details") && echoes.ask();
    const clock = setInterval(() => {
      this.#measure();
      refresh();
    }, 1000);
    connection.onEnd(() => clearInterval(clock));
    find("section", "details").addEventListener("open", refresh, { signal });
    this.#choice.addEventListener("change", () => this.chooseMonitor(), { signal });
    onClick("ctrl-alt-del", signal, () => hands.chord(CONTROL, ALT, DELETE));
  }

  chooseMonitor(): void {
    this.connection.send("screen", { show: this.#choice.value || null });
  }

  handleMonitors({ all, shown }: Monitors): void {
    const options = all.map(({ name, size }, index) =>
      make("option", { value: String(index + 1) }, `${index + 1}: ${shorten(name, 40)}, ${size.join(" × ")}`),
    );
    this.#choice.replaceChildren(make("option", { value: "" }, "All"), ...options);
    this.#choice.selectedIndex = (shown ?? -1) + 1;
    find("label", "monitor-row").hidden = all.length < 2;
  }

  handlePicture({ size, isExact, hadVideo }: Painted): void {
    if (hadVideo) this.#filmAt = performance.now();
    this.#picture = `${size.join(" × ")}, ${isExact ? "exact" : "being refined"}`;
    this.#pictures++;
  }

  handlePath(roundTripUs: number): void {
    const roundTrip = `${(roundTripUs / 1000).toFixed(roundTripUs < 10_000 ? 1 : 0)} ms`;
    const rows = Object.entries({
      Host: formatId(this.host.id),
      Picture: this.#picture,
      Updates: this.#rates,
      "Round trip": roundTrip,
      Films: this.hasH264 ? `H.264${performance.now() < this.#filmAt + FILM_MS ? ", playing" : ""}` : "JPEG",
      Allowed: shorten(this.permissions.join(", ")),
    });
    find("dl", "figures").replaceChildren(
      ...rows.flatMap(([name, value]) => [make("dt", {}, name), make("dd", {}, value)]),
    );
  }

  #measure(): void {
    const [before, now] = [
      this.#before,
      { at: performance.now(), pictures: this.#pictures, bytes: this.connection.received },
    ];
    const rate = (of: "pictures" | "bytes") => (1000 * (now[of] - before[of])) / (now.at - before.at);
    this.#rates = `${rate("pictures").toFixed(0)} a second, ${(rate("bytes") / 125_000).toFixed(2)} Mbit/s`;
    this.#before = now;
  }
}
