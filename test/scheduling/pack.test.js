import assert from 'node:assert/strict';
import { pack } from '../../src/scheduling/pack.ts';
import * as build from '../support/objects.js';
import { pending, required, simulate, spreadBy, term } from './cluster.js';

/** The node of each pod, with a dash for none. */
function nodesOf(specs, { simulation, nodes }, options) {
  const pods = specs.map((spec) => pending(spec));
  const { placed } = pack(pods, simulation, { nodesFor: () => nodes, ...options });
  return pods.map((pod) => placed.get(pod)?.name ?? '-').join('');
}

const times = (count, spec) => Array(count).fill(spec);
const SIX = { sizes: ['6Gi'] };

describe('the packer', () => {
  it('counts the room of an object once, however many nodes share it', () =>
    assert.equal(
      nodesOf(
        times(3, SIX),
        simulate({
          rooms: [
            [{ zone: '1' }, '10Gi'],
            [{ zone: '2' }, '6Gi'],
          ],
        }),
      ),
      'ac-',
    ));

  it("adds up a pod's volumes, and those of a pool's StorageClasses", () => {
    const cluster = simulate({
      rooms: [
        [{}, '10Gi'],
        [{}, '10Gi', 'twin'],
      ],
    });
    assert.equal(
      nodesOf([{ sizes: ['6Gi', '6Gi'] }, SIX, { ...SIX, claim: { className: 'twin' } }], cluster),
      '-a-',
    );
  });

  it('takes no room from a thin pool', () =>
    assert.equal(
      nodesOf(times(3, { ...SIX, claim: { allocation: 'thin' } }), simulate({ rooms: [[{}, '6Gi']] })),
      'aaa',
    ));

  it('makes one volume for a PVC that pods share, and keeps them in its segment', () => {
    const cluster = simulate({
      rooms: [
        [{ zone: '1' }, '6Gi'],
        [{ zone: '2' }, '1Ti'],
      ],
    });
    const sharing = { ...SIX, claim: { key: 'ns/shared' }, ...required('podAntiAffinity', term('db')) };
    assert.equal(nodesOf(times(3, sharing), cluster), 'ab-');
  });

  it('gives a free PV to one pod', () => {
    const volume = build.volume('free', 'csi', '6Gi', { host: 'c' }, { storageClassName: 'fast' });
    assert.equal(
      nodesOf(times(2, SIX), simulate({ volumes: [{ ...volume, status: { phase: 'Available' } }] })),
      'c-',
    );
  });

  it('keeps the pods that it places apart, and comes back to a zone when the others have caught up', () => {
    assert.equal(nodesOf(times(5, required('podAntiAffinity', term('db'))), simulate()), 'abcd-');
    assert.equal(nodesOf(times(4, spreadBy('zone')), simulate()), 'acac');
  });

  it('opens a node only for a pod that fits nowhere, and leaves a pod that the new node refuses', () => {
    const cluster = simulate({ rooms: [[{ host: 'a' }, '6Gi']] });
    let opened = 0;
    const openNode = () => {
      const node = { name: String(++opened), labels: {} };
      cluster.simulation.addNode(node, [{ className: 'fast', capacity: 12n << 30n }]);
      cluster.nodes.push(node);
      return node;
    };
    assert.equal(nodesOf([...times(4, SIX), { sizes: ['13Gi'] }], cluster, { openNode }), 'a112-');
  });

  it('leaves a simulation as it was, if it works on a fork', () => {
    const cluster = simulate({ rooms: [[{}, '12Gi']] });
    const pods = times(3, { ...SIX, ...required('podAntiAffinity', term('db')) });
    assert.equal(nodesOf(pods, { ...cluster, simulation: cluster.simulation.fork() }), 'ab-');
    assert.equal(nodesOf(pods, cluster), 'ab-');
  });
});
