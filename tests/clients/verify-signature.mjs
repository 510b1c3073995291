// Takes the URL of a key set and a JWT, and prints the claims if the signature holds.
import { createRemoteJWKSet, jwtVerify } from "jose";

const [keys, token] = process.argv.slice(2);
const { payload } = await jwtVerify(token, createRemoteJWKSet(new URL(keys)), { algorithms: ["RS384"] });
console.log(JSON.stringify(payload));
