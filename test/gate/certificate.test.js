import assert from 'node:assert/strict';
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createLog } from '../../src/basics/log.ts';
import { CertificateAuthority, DAY_MS } from '../../src/gate/https/certificate.ts';
import { OwnIdentity } from '../../src/gate/https/identity.ts';
import { Registration } from '../../src/gate/https/registration.ts';
import { VirtualClock } from '../support/virtual/clock.js';

describe("the gate's certificate", () => {
  it('names DNS names and both kinds of address, and is signed by its authority', () => {
    const authority = new CertificateAuthority(Date.now());
    const addresses = ['10.1.2.3', '::1', 'fd00::', 'fd00:a::b:c', '1:2:3:4:5:6:7:8'];
    const { cert, key } = authority.issue(['gate.ns.svc', ...addresses], Date.now());
    const [leaf, root] = [cert, authority.certificate].map((pem) => new X509Certificate(pem));
    assert.deepEqual(
      [root.ca, leaf.ca, leaf.checkIssued(root), leaf.verify(root.publicKey)],
      [true, false, true, true],
    );
    assert.ok(leaf.checkPrivateKey(createPrivateKey(key)));
    assert.deepEqual(
      ['gate.ns.svc', 'other.ns.svc'].map((host) => leaf.checkHost(host)),
      ['gate.ns.svc', undefined],
    );
    assert.deepEqual(
      [...addresses, '::2'].map((address) => leaf.checkIP(address)),
      [...addresses, undefined],
    );
  });

  it('follows the host of the webhook, and is renewed long before it expires, also into the year 2050', async () => {
    const clock = new VirtualClock();
    const wallTime = () => Date.UTC(2049, 10, 1) + clock.now();
    let served, store;
    const context = { clock, log: createLog('text', 0, () => {}) };
    const useCertificate = ({ cert }) => (served = new X509Certificate(cert));
    new Registration(
      { identity: new OwnIdentity({ ...context, wallTime, useCertificate }) },
      { start: (spec, given) => (store = given) },
      context,
    );
    const callAt = (clientConfig) =>
      store.apply({ type: 'changed', key: 'csi-capacity-gate', item: { webhooks: [{ clientConfig }] } });
    callAt({ service: { name: 'gate', namespace: 'ns' } });
    assert.equal(served.subjectAltName, 'DNS:gate.ns.svc');
    callAt({ url: 'https://[::1]:8443/validate' });
    assert.equal(served.checkIP('::1'), '::1');
    for (let day = 0; day < 90; day++) {
      await clock.advance(DAY_MS);
      assert.ok(Date.parse(served.validFrom) < wallTime(), served.validFrom);
      assert.ok(Date.parse(served.validTo) > wallTime() + 20 * DAY_MS, served.validTo);
    }
  });
});
