// Runs the real oidc-provider with a new signing key. Any password signs in to any account.
// Usage: node oidc_provider.mjs PACKAGE ADDRESS PORT rsa|ec

import { generateKeyPairSync, randomUUID } from "node:crypto";
import process from "node:process";

const [folder, address, port, keyType] = process.argv.slice(2);
const { default: Provider } = await import(`${folder}/lib/index.js`);
const { privateKey } = generateKeyPairSync(keyType, { modulusLength: 2048, namedCurve: "P-256" });

const provider = new Provider(`http://${address}:${port}`, {
  clients: [
    {
      client_id: "farhand",
      application_type: "native",
      token_endpoint_auth_method: "none",
      redirect_uris: ["http://127.0.0.1/callback"],
      id_token_signed_response_alg: keyType === "rsa" ? "RS256" : "ES256",
    },
  ],
  jwks: { keys: [{ ...privateKey.export({ format: "jwk" }), kid: randomUUID() }] },
  claims: { email: ["email", "email_verified"], groups: ["groups"] },
  conformIdTokenClaims: false,
  findAccount: (_, name) => ({
    accountId: name,
    claims: () => ({
      sub: name,
      email: `${name}@example.com`,
      email_verified: name !== "unverified",
      groups: name === "marie" ? ["scientists"] : [],
    }),
  }),
});
provider.listen(Number(port), address, () => process.stdout.write("listening\n"));
