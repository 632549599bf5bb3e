// How the subcommands show the Events of a failing driver.
import assert from 'node:assert/strict';
import { RENEWAL_MS } from '../../src/storage/events.ts';
import * as build from '../support/objects.js';
import { DRIVER, TestCluster } from './cluster.js';

const MESSAGE = 'GetCapacity fails for 1 of 2 segments since 2026-01-01T00:00:00Z: Internal: vg is locked';

const usual = () => new TestCluster({ a: '1Ti', b: '1Ti' });
const askAll = (cluster) => Promise.all([cluster.check(), cluster.explain('fast/1Gi'), cluster.status()]);

describe('a failing driver', () => {
  it('shows in every subcommand with its text', async () => {
    const cluster = usual();
    const { firstTimestamp: since } = cluster.addFailure('fast', MESSAGE, {
      node: 'a',
      ageMs: 2 * RENEWAL_MS,
    });
    const [audit, explanation, status] = await askAll(cluster);
    for (const { text } of [audit, explanation, status])
      assert.ok(text.includes(`fast on a: ${MESSAGE}`), text);
    assert.deepEqual([audit.ok, audit.findings.map(({ code }) => code)], [false, ['driver-failing']]);
    const failures = [{ driver: DRIVER, storageClass: 'fast', node: 'a', since, message: MESSAGE }];
    assert.deepEqual([explanation.fits, explanation.failures, status.failures], [true, failures, failures]);
  });

  const OVER = {
    'has ended': (event) => delete event.metadata.labels['csi-capacity/ongoing'],
    'was left by a sidecar that is gone': (event) =>
      (event.lastTimestamp = new Date(Date.now() - 3 * RENEWAL_MS).toISOString()),
    'was of an earlier class of that name': (event) => (event.involvedObject.uid = 'earlier'),
  };
  for (const [title, change] of Object.entries(OVER)) {
    it(`does not show if the failure ${title}`, async () => {
      const cluster = usual();
      const event = build.failureEvent(cluster.get('StorageClass', 'fast'), MESSAGE);
      change(event);
      cluster.add('Event', event);
      for (const { text } of await askAll(cluster)) assert.doesNotMatch(text, /fail/);
    });
  }

  it('shows only for the class and the node that are asked about', async () => {
    const cluster = usual();
    cluster.addClass('slow');
    cluster.addFailure('slow', MESSAGE, { node: 'a' });
    const answers = await Promise.all([
      cluster.explain('fast/1Gi'),
      ...[{ className: 'fast' }, { node: 'b' }, { driver: 'other' }, { node: 'a' }].map((filter) =>
        cluster.status(filter),
      ),
    ]);
    assert.deepEqual(
      answers.map(({ failures }) => failures.length),
      [0, 0, 0, 0, 1],
    );
  });

  it('shows to a user who may not list classes', async () => {
    const cluster = usual();
    cluster.addFailure('fast', MESSAGE);
    cluster.forbidden = ['storageclasses'];
    assert.ok((await cluster.explain('fast/1Gi')).text.includes(`fast: ${MESSAGE}`));
  });

  it('is unknown, and no obstacle, to a user who may not list Events', async () => {
    const cluster = usual();
    cluster.forbidden = ['events'];
    const answers = await askAll(cluster);
    for (const { text } of answers)
      assert.match(
        text,
        /not permitted to list events in namespace default, so it is unknown whether a driver/,
      );
    assert.deepEqual([answers[0].ok, answers[1].fits, answers[2].items.length], [true, true, 2]);
  });
});
