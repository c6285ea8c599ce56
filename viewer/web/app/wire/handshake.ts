// The viewer's side of the handshake: its messages, and the checks of the host's. It does no I/O.

import { ed25519 } from "@noble/curves/ed25519.js";
import { equalBytes } from "@noble/curves/utils.js";
import { hmac } from "@noble/hashes/hmac.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex, hexToBytes } from "@noble/hashes/utils.js";
import { bigEndian, concat, toUtf8 } from "./bytes";
import { ConnectionEnded, endedWith } from "./errors";
import { decode, encode, type FromHost, type Identity } from "./messages";
import { exchange } from "./spake2";

const VERSION = 1;
const VIEWER = toUtf8("farhand viewer");
const HOST = toUtf8("farhand host");

/** `sessionKey` is the private key with which the viewer can resume the session after a network failure. */
export function hello(capabilities: string[], sessionKey: Uint8Array): Uint8Array {
  return encode({ hello: { versions: [VERSION], capabilities, resume: publicKeyOf(sessionKey) } });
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

  /** `hello` and `challenge` are the exact bytes that were sent, since they go into the transcript. */
  constructor(binding: Uint8Array, hello: Uint8Array, challenge: Uint8Array) {
    const { name, content } = decode("control", challenge);
    if (name !== "challenge") throw endedWith("out-of-order", `${name} where challenge was due`);
    if (content.version !== VERSION) throw new ConnectionEnded({ reason: "incompatible" });

    this.host = content.host;
    this.capabilities = content.capabilities;
    this.needsTotp = content.totp;
    this.#isCode = content.secret === "code";
    this.#spake = content.spake;
    this.#transcript = [toUtf8("farhand handshake"), binding, hello, challenge, toUtf8(String(this.host.id))];
  }

  /** Proves that the viewer knows the secret. `entropy` is 64 random bytes. */
  prove(secret: string, totp: string | null, entropy: Uint8Array): Proof {
    const { message: spake, key } = this.#exchange(secret, entropy);
    const mac = hmac(sha256, key, this.#statement(VIEWER, spake));
    return this.#proof(encode({ proof: { spake, mac, totp } }), spake, key);
  }

  /** Proves that the viewer holds a key. Only its signature then authenticates the host, so that must be pinned. */
  proveKey(key: Uint8Array): Proof {
    const empty = new Uint8Array();
    const signature = ed25519.sign(this.#statement(VIEWER, empty), key);
    return this.#proof(encode({ "key-proof": { key: publicKeyOf(key), signature } }), empty, empty);
  }

  #exchange(secret: string, entropy: Uint8Array) {
    const password = this.#isCode ? digitsOf(secret) : secret.replace(/^\p{White_Space}+|\p{White_Space}+$/gu, "");
    try {
      return exchange(toUtf8(password), [VIEWER, HOST], this.#spake, entropy);
    } catch {
      throw endedWith("malformed", "an invalid key exchange");
    }
  }

  #statement(role: Uint8Array, spake: Uint8Array): Uint8Array {
    const parts = [...this.#transcript, spake].flatMap((part) => [bigEndian(part.length), part]);
    return concat([role, sha256(concat(parts))]);
  }

  #proof(message: Uint8Array, spake: Uint8Array, key: Uint8Array): Proof {
    const handleWelcome = ({ name, content }: FromHost<"control">) => {
      if (name !== "welcome") throw endedWith("out-of-order", `${name} where welcome was due`);

      const statement = this.#statement(HOST, spake);
      const { mac, signature } = content;
      const holdsKey =
        signature.length === 64 && ed25519.verify(signature, statement, hexToBytes(this.host.key), { zip215: false });

      if (!holdsKey || !equalBytes(mac, hmac(sha256, key, statement))) {
        throw new ConnectionEnded({ reason: "impostor" });
      }
      return content.permissions;
    };
    return { message, handleWelcome };
  }
}

/** Removes the separators from a typed code or ID, and normalises the full-width digits of some input methods. */
export function digitsOf(typed: string): string {
  return typed.replace(/[^\p{Alphabetic}\p{N}]/gu, "").replace(/[０-９]/g, (digit) => digit.normalize("NFKC"));
}

function publicKeyOf(key: Uint8Array): string {
  return bytesToHex(ed25519.getPublicKey(key));
}
