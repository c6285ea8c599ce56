// Plays the host's sound: each packet is decoded, and set to start where the one before it ends.

const RATE = 48_000;
/** In seconds: how far ahead sound starts after a gap, and how far ahead it may get before packets are dropped. */
const [CUSHION, MOST_AHEAD] = [0.08, 0.3];
const MAX_UNDECODED = 100;

export const hasSound = typeof AudioDecoder !== "undefined";

export class Speaker {
  readonly #context = new AudioContext({ sampleRate: RATE });
  #decoder: AudioDecoder | undefined;
  /** The sample at which the next packet starts. */
  #next = 0;

  /** A browser lets sound start only after the user has done something. */
  wake(): void {
    if (this.#context.state === "suspended") void this.#context.resume();
  }

  handlePacket(number: number, data: Uint8Array): void {
    if (this.#context.state !== "running") return;
    // A bad packet closes the decoder, and costs only itself.
    if (this.#decoder?.state !== "configured") {
      this.#decoder = new AudioDecoder({ output: (sound) => this.#play(sound), error: () => undefined });
      this.#decoder.configure({ codec: "opus", sampleRate: RATE, numberOfChannels: 2 });
    }
    if (this.#decoder.decodeQueueSize < MAX_UNDECODED) {
      this.#decoder.decode(new EncodedAudioChunk({ type: "key", timestamp: 10_000 * number, data }));
    }
  }

  close(): void {
    if (this.#decoder?.state === "configured") this.#decoder.close();
    void this.#context.close();
  }

  #play(sound: AudioData): void {
    const now = this.#context.currentTime;
    if (this.#next < RATE * now) this.#next = Math.round(RATE * (now + CUSHION));
    if (this.#next < RATE * (now + MOST_AHEAD)) {
      const buffer = this.#context.createBuffer(sound.numberOfChannels, sound.numberOfFrames, RATE);
      for (let planeIndex = 0; planeIndex < sound.numberOfChannels; planeIndex++) {
        sound.copyTo(buffer.getChannelData(planeIndex), { planeIndex, format: "f32-planar" });
      }
      const source = new AudioBufferSourceNode(this.#context, { buffer });
      source.connect(this.#context.destination);
      source.start(this.#next / RATE);
      this.#next += sound.numberOfFrames;
    }
    sound.close();
  }
}
