// The notice that the host is not answering.

import type { Connection } from "../wire/connection";
import { Liveness, LIVENESS_TICK_MS } from "../wire/liveness";
import { find } from "./dom";

export function watchForSilence(connection: Connection): void {
  const notice = find("p", "silence");
  const liveness = new Liveness(performance.now());
  let messageBytes = connection.received;
  let packetBytes: number | undefined;

  // On a slow link, packets keep arriving while no message is complete.
  const countPackets = async () => {
    const askedAfter = messageBytes;
    const bytes = await connection.packetBytes();
    if (askedAfter !== messageBytes) return;
    if (packetBytes !== undefined && bytes > packetBytes) liveness.handleHeard(performance.now());
    packetBytes = bytes;
  };

  const timer = setInterval(() => {
    if (document.hidden) return;
    if (connection.received !== messageBytes) {
      messageBytes = connection.received;
      packetBytes = undefined;
      liveness.handleHeard(performance.now());
    } else if (liveness.isLate(performance.now())) {
      countPackets().catch(() => undefined);
    }

    if (liveness.handleTick(performance.now())) connection.send("link", "probe");
    notice.hidden = !liveness.isSilent;
  }, LIVENESS_TICK_MS);

  connection.onEnd(() => {
    clearInterval(timer);
    notice.hidden = true;
  });
}
