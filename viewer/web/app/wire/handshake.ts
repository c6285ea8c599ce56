// The viewer's messages of the handshake and what they prove, with no I/O.

import { ed25519 } from "@noble/curves/ed25519.js";
import { equalBytes } from "@noble/curves/utils.js";
import { hmac } from "@noble/hashes/hmac.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex, hexToBytes } from "@noble/hashes/utils.js";
import { bigEndian, concat, toUtf8 } from "./bytes";
import { because, Ended } from "./ending";
import { decode, encode, type FromHost, type Identity } from "./messages";
import { exchange } from "./spake2";

const VERSION = 1;
const [VIEWER, HOST] = [toUtf8("farhand viewer"), toUtf8("farhand host")];

/** `sessionKey` is a private key with which the viewer may come back if the session breaks. */
export function hello(capabilities: string[], sessionKey: Uint8Array): Uint8Array {
  return encode({ hello: { versions: [VERSION], capabilities, resume: publicSide(sessionKey) } });
}

export interface Proof {
  message: Uint8Array;
  /** Returns the permissions, if the welcome is from the host that knows the secret and holds its key. */
  handleWelcome(welcome: FromHost<"control">): string[];
}

export class Challenge {
  readonly host: Identity;
  readonly capabilities: string[];
  readonly needsTotp: boolean;
  readonly #isCode: boolean;
  readonly #spake: Uint8Array;
  readonly #transcript: Uint8Array[];

  /** The two messages are as they were sent. */
  constructor(binding: Uint8Array, hello: Uint8Array, challenge: Uint8Array) {
    const { name, content } = decode("control", challenge);
    if (name !== "challenge") throw because("out-of-order", `${name} where challenge was due`);
    if (content.version !== VERSION) throw new Ended({ reason: "incompatible" });
    [this.host, this.capabilities, this.needsTotp] = [content.host, content.capabilities, content.totp];
    [this.#isCode, this.#spake] = [content.secret === "code", content.spake];
    this.#transcript = [toUtf8("farhand handshake"), binding, hello, challenge, toUtf8(String(this.host.id))];
  }

  /** `entropy` is 64 random bytes. */
  prove(secret: string, totp: string | null, entropy: Uint8Array): Proof {
    const { message: spake, key } = this.#exchange(secret, entropy);
    const mac = hmac(sha256, key, this.#statement(VIEWER, spake));
    return this.#proof(encode({ proof: { spake, mac, totp } }), spake, key);
  }

  /** Nothing but its signature then proves the host, which must be one that was pinned. */
  proveKey(key: Uint8Array): Proof {
    const nothing = new Uint8Array();
    const signature = ed25519.sign(this.#statement(VIEWER, nothing), key);
    return this.#proof(encode({ "key-proof": { key: publicSide(key), signature } }), nothing, nothing);
  }

  #exchange(secret: string, entropy: Uint8Array) {
    const password = this.#isCode ? digitsOf(secret) : secret.replace(/^\p{White_Space}+|\p{White_Space}+$/gu, "");
    try {
      return exchange(toUtf8(password), [VIEWER, HOST], this.#spake, entropy);
    } catch {
      throw because("malformed", "an invalid key exchange");
    }
  }

  #statement(speaker: Uint8Array, spake: Uint8Array): Uint8Array {
    const parts = [...this.#transcript, spake].flatMap((part) => [bigEndian(part.length), part]);
    return concat([speaker, sha256(concat(parts))]);
  }

  #proof(message: Uint8Array, spake: Uint8Array, key: Uint8Array): Proof {
    const handleWelcome = ({ name, content }: FromHost<"control">) => {
      if (name !== "welcome") throw because("out-of-order", `${name} where welcome was due`);
      const [statement, { mac, signature }] = [this.#statement(HOST, spake), content];
      const holdsKey =
        signature.length === 64 && ed25519.verify(signature, statement, hexToBytes(this.host.key), { zip215: false });
      if (!holdsKey || !equalBytes(mac, hmac(sha256, key, statement))) throw new Ended({ reason: "impostor" });
      return content.permissions;
    };
    return { message, handleWelcome };
  }
}

/** A code or an ID, without what people put between its digits. Some input methods type full-width ones. */
export function digitsOf(typed: string): string {
  return typed.replace(/[^\p{Alphabetic}\p{N}]/gu, "").replace(/[０-９]/g, (digit) => digit.normalize("NFKC"));
}

function publicSide(key: Uint8Array): string {
  return bytesToHex(ed25519.getPublicKey(key));
}
