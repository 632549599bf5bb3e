// Logs in with the id-token of the oidc provider. Refreshing it is left to kubectl, because a refresh token may be
// valid for only one use.
import { isRecord } from '../../basics/text.ts';
import type { Login } from './login.ts';
import { bearer } from './token.ts';

const REMEDY = 'run a kubectl command, such as "kubectl get --raw /version", to refresh it';

/** `readAgain` reads the kubeconfig again, in case kubectl has written a newer token to it. */
export function oidcLogin(first: string, readAgain: () => string): Login {
  let token = first;
  let isRejected = false;
  return {
    forget: () => void (isRejected = true),
    credentials() {
      if (isRejected || !(expiryOf(token) > Date.now())) token = readAgain() || token;
      isRejected = false;
      if (!token) throw new Error(`the oidc provider has no id-token; ${REMEDY}`);
      const expiresAt = expiryOf(token);
      if (Number.isNaN(expiresAt))
        throw new Error('the oidc id-token is not a JWT with an expiry; log in again');
      if (expiresAt <= Date.now())
        throw new Error(`the oidc id-token expired at ${new Date(expiresAt).toISOString()}; ${REMEDY}`);
      return { authorization: bearer(token, 'the oidc id-token'), expiresAt };
    },
  };
}

/** Returns the time at which a JWT expires, or NaN if it has none. */
function expiryOf(token: string): number {
  const [, payload = ''] = token.split('.');
  try {
    const claims: unknown = JSON.parse(Buffer.from(payload, 'base64url').toString());
    return isRecord(claims) ? Math.max(0, Number(claims.exp) * 1000) : NaN;
  } catch {
    return NaN;
  }
}
