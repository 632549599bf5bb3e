// The metrics of what is published, beside those of what the driver reports.
import assert from 'node:assert/strict';
import { renderStateMetrics } from '../../src/telemetry/state-metrics.ts';
import { GI } from '../support/driver.js';
import { Rig } from '../support/virtual/rig.js';

/** Nodes n0 and n1 have 100Gi and 50Gi. Returns the samples of the class in Gi, by the middle of their names. */
async function scrape(prepare, ...args) {
  const rig = new Rig().fill(2);
  rig.answer = (pair) => (pair === 'fast/n0' ? 100n : 50n) * GI;
  prepare(rig);
  const { state } = rig.start(...args);
  await rig.clock.advance(5000);
  const skipEmpty = args.includes('--capacity-skip-empty');
  const text = await renderStateMetrics(state, {
    version: '',
    clock: rig.clock,
    perSegment: true,
    skipEmpty,
  });
  const samples = {};
  for (const [, name, bytes] of text.matchAll(/^csi_capacity_((?:published|largest)\w*)_bytes\{.*\} (.*)$/gm))
    samples[name] = [...(samples[name] ?? []), bytes / 2 ** 30].sort((a, b) => a - b);
  return samples;
}

describe('the metrics of what is published', () => {
  for (const args of [[], ['--capacity-skip-empty']]) {
    it(`are less the headroom ${args}`, async () => {
      assert.deepEqual(await scrape((rig) => rig.annotate('fast', { headroom: '97Gi' }), ...args), {
        largest: [100],
        published_largest: [3],
        published_smallest: [0],
        published_largest_volume: [3],
        published_segment: [0, 3],
      });
    });
  }

  it('are less the reservations', async () => {
    const samples = await scrape((rig) => rig.addClaim('data', '30Gi'), '--capacity-reserve-pending');
    assert.deepEqual(samples.published_segment, [50, 70]);
  });

  it("take the driver's maximumVolumeSize for the largest volume, as the scheduler does", async () => {
    const samples = await scrape(
      (rig) => (rig.answer = () => ({ capacity: 100n * GI, maximumVolumeSize: GI })),
    );
    assert.deepEqual([samples.published_largest, samples.published_largest_volume], [[100], [1]]);
  });

  it('are absent for a class that has no object yet', async () => {
    assert.deepEqual(await scrape((rig) => (rig.answer = () => 'Internal')), {});
  });
});
