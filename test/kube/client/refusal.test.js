import assert from 'node:assert/strict';
import fc from 'fast-check';
import { decodeWatchLine } from '../../../src/kube/client/decode.ts';
import { ApiError, ApiUnreachable, hasStatus, retryDelay } from '../../../src/kube/client/errors.ts';
import { SubcommandApi } from '../../../src/kube/client/subcommand.ts';
import { refusalOf } from '../../../src/kube/client/refusal.ts';
import { NODES, SNAPSHOT_CONTENTS, STORAGE_CAPACITIES } from '../../../src/kube/resources.ts';
import { statusObject } from '../../support/kinds.js';
import { SimulatedApi } from '../../support/simulated/api.js';
import { VirtualClock } from '../../support/virtual/clock.js';
import { VirtualNetwork } from '../../support/virtual/network.js';

const HTML = '<html><body>Authorization: Bearer secret</body></html>';
const refusal = (status, body, resource = STORAGE_CAPACITIES, more) =>
  refusalOf({ verb: 'create', target: { resource } }, { status, ...more }, body);
const forbidden = (message) => refusal(403, JSON.stringify(statusObject(403, message))).message;

describe('a 403', () => {
  const denial = 'User "u" cannot create resource "csistoragecapacities" in API group "storage.k8s.io"';

  it('from the authorizer points to RBAC', () => {
    for (const message of [
      `csistoragecapacities.storage.k8s.io is forbidden: ${denial}`,
      `csistoragecapacities.storage.k8s.io "csisc-1" is forbidden: ${denial}`,
      'forbidden: User "u" cannot get path "/apis/apps/v1"',
    ])
      assert.match(forbidden(message), /grant it in RBAC/);
  });

  it('from anything else gives its own reason', () => {
    for (const message of [
      'csistoragecapacities.storage.k8s.io "a" is forbidden: exceeded quota: few',
      'csistoragecapacities.storage.k8s.io "a" is forbidden: unable to create new content in namespace n because it is being terminated',
      `admission webhook "w" denied the request: pods is forbidden: ${denial}`,
    ])
      assert.equal(
        forbidden(message),
        `not permitted to create csistoragecapacities.storage.k8s.io (${message})`,
      );
    assert.match(refusal(403, HTML).message, /status 403, but the answer is not the API server's/);
  });
});

describe('a 404', () => {
  it('says that something is gone only if it is from the API server', () => {
    assert.ok(hasStatus(refusal(404, JSON.stringify(statusObject(404))), 404));
    assert.ok(hasStatus(refusal(404, '404 page not found\n', SNAPSHOT_CONTENTS), 404));
    for (const error of [
      refusal(404, HTML),
      refusal(404, ''),
      refusal(404, '{"message": "no Route matched"}'),
      refusal(404, '404 page not found\n'),
      refusal(404, HTML, SNAPSHOT_CONTENTS),
    ]) {
      assert.ok(error instanceof ApiUnreachable);
      assert.match(error.message, /status 404, but the answer is not the API server's; check/);
    }
  });
});

describe('any refusal', () => {
  it("leaves out a proxy's page", () => {
    for (const status of [302, 400, 401, 403, 404, 429, 502])
      assert.doesNotMatch(refusal(status, HTML).message, /secret/);
  });

  it('is an error of our own, whatever its fields hold', () => {
    const odd = fc.oneof(fc.jsonValue(), fc.constant({ toString: 1, valueOf: 1 }));
    const status = fc.record({
      kind: fc.constant('Status'),
      message: odd,
      code: odd,
      details: fc.record({ retryAfterSeconds: odd }),
    });
    const property = fc.property(status, (object) => {
      assert.ok(refusal(403, JSON.stringify(object)) instanceof ApiError);
      assert.throws(() => decodeWatchLine(NODES, JSON.stringify({ type: 'ERROR', object })), ApiError);
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });
});

describe('Retry-After', () => {
  const delayOf = (error) => retryDelay(error, { startMs: 0, maxMs: 0 }, 1, new VirtualClock());

  it('is honoured for 5 minutes at most, from a header or a watch', () => {
    const delays = ['2', '86400', 'Fri, 31 Dec 9999 23:59:59 GMT', 'soon', '-1'].map((retryAfter) =>
      delayOf(refusal(429, '', NODES, { retryAfter })),
    );
    assert.deepEqual(delays, [2000, 300_000, 300_000, 0, 0]);
    const line = JSON.stringify({
      type: 'ERROR',
      object: { code: 429, details: { retryAfterSeconds: 1e9 } },
    });
    assert.throws(
      () => decodeWatchLine(NODES, line),
      (error) => delayOf(error) === 300_000,
    );
  });

  for (const [status, requests] of [
    [429, 11],
    [500, 1],
    [403, 1],
  ]) {
    it(`or not, a subcommand gives up on a lasting ${status} after ${requests}`, async () => {
      const clock = new VirtualClock();
      const network = new VirtualNetwork(new SimulatedApi(clock), clock);
      network.fault = status;
      const api = new SubcommandApi(network, clock, { timeoutMs: 0 });
      const failed = assert.rejects(api.page({ resource: NODES }, {}), { status });
      await clock.advance(20_000);
      await failed;
      assert.equal(network.requests.length, requests);
    });
  }
});
