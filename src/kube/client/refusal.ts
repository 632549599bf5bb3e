// Turns an unsuccessful reply into an error that says who refused the request, and why.
import { parseJson } from './decode.ts';
import { ApiError, ApiUnreachable } from './errors.ts';
import { qualifiedName, type Target } from '../resources.ts';
import type { Reply } from './transport.ts';

// This matches a denial by RBAC. Quotas, webhooks, policies and terminating namespaces also answer 403, with any text.
const AUTHORIZER_DENIAL = /^(?:\S+(?: "[^"]*")? is )?forbidden: User ".*" cannot \w+ (?:resource|path) /;
// For an unknown API group, the API server sends Go's plain 404 page. Proxies that are written in Go send it too.
const GO_NOT_FOUND = '404 page not found';
const ALWAYS_SERVED = new Set(['v1', 'apps/v1', 'coordination.k8s.io/v1', 'storage.k8s.io/v1']);
const NOT_THE_SERVER =
  "the answer is not the API server's; check the server's address and any proxy in front of it";

export function refusalOf(
  { verb, target }: { verb: string; target: Target | string },
  { status, retryAfter, unauthorizedHint }: Reply,
  body: string,
): Error {
  const what = typeof target === 'string' ? target : qualifiedName(target.resource);
  const where = typeof target !== 'string' && target.namespace ? ` in namespace ${target.namespace}` : '';
  const action = `${verb} ${what}${where}`;
  const reason = statusMessage(body);
  const refusal = (message: string): ApiError => new ApiError(message, status, parseRetryAfter(retryAfter));

  if (status === 401) {
    const hint = unauthorizedHint ? `; ${unauthorizedHint}` : '';
    return refusal(`cannot ${action}: the API server does not accept the credentials (401)${hint}`);
  }
  if (status === 403 && reason !== undefined) {
    const remedy = AUTHORIZER_DENIAL.test(reason) ? '; grant it in RBAC' : '';
    return refusal(`not permitted to ${action}${remedy}${reason && ` (${reason})`}`);
  }
  const failed = `cannot ${action}: status ${status}`;
  if (reason !== undefined) return refusal(`${failed}${reason && `, ${reason}`}`);
  if (status === 429 || status >= 500) return refusal(failed);
  if (status !== 404) return refusal(`${failed}, but ${NOT_THE_SERVER}`);

  const mayBeAbsent = typeof target === 'string' || !ALWAYS_SERVED.has(target.resource.apiVersion);
  if (mayBeAbsent && body.trim() === GO_NOT_FOUND) return refusal(failed);
  // This is not an ApiError, because callers take a 404 to prove that an object is gone.
  return new ApiUnreachable(`${failed}, but ${NOT_THE_SERVER}`);
}

// Only a Status is quoted. A proxy's error page might repeat the request's headers.
function statusMessage(body: string): string | undefined {
  try {
    const { kind, message } = parseJson(body);
    if (kind !== 'Status') return undefined;
    return typeof message === 'string' ? message.slice(0, 1000) : '';
  } catch {
    return undefined;
  }
}

function parseRetryAfter(header: string | undefined): number {
  if (header === undefined) return 0;
  return /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
}
