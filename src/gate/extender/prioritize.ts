// With tracking off, the scheduler's StorageCapacityScoring no longer sees a volume. This scores it in the same way: the
// smaller the share of a node's free space that the pod would take, the better the node.
import { groupBy } from '../../basics/multimap.ts';
import { sum } from '../../basics/units.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { needsRoom } from '../../storage/arrival.ts';
import type { GateContext } from '../context.ts';
import { Demand } from '../demand.ts';
import { concernsGate } from './filter.ts';
import type { ExtenderCall } from './requests.ts';

// The scheduler's plugins score from 0 to 100, and an extender from 0 to 10.
const [PLUGIN_SCALE, EXTENDER_SCALE] = [100, 10];

/** Equal scores are of use too: the scheduler breaks ties at random among the nodes that have one, which spreads a burst. */
export function nodeScores({ pod, nodeNames }: ExtenderCall, context: GateContext): Map<string, number> {
  const { cluster, holds } = context;
  if (!concernsGate(pod, context)) return new Map();
  const demand = new Demand([pod], cluster, holds);
  const untracked = new Set(demand.volumes.filter(({ className }) => !cluster.isTracked(className)));

  const percentLeftOn = (node: NodeInfo): number => {
    const volumes = demand.newVolumesOn(node).filter((each) => untracked.has(each) && needsRoom(each));
    const byClass = groupBy(volumes, ({ className }) => className);
    let percent = 0;
    for (const [className, ofClass] of byClass) {
      const [needed, room] = [sum(ofClass), demand.roomOn(node, className)];
      if (needed < room) percent += PLUGIN_SCALE - Number((needed * BigInt(PLUGIN_SCALE)) / room);
    }
    return percent && percent / byClass.size;
  };
  const percents = new Map<string, number>();
  let best = 0;
  for (const name of nodeNames) {
    const node = cluster.nodes.get(name);
    const percent = node ? percentLeftOn(node) : 0;
    percents.set(name, percent);
    best = Math.max(best, percent);
  }
  // Plain rounding would make most nodes equal for a small volume. So each node is measured against the best.
  const scoreOf = (percent: number): number =>
    EXTENDER_SCALE - Math.ceil(((best - percent) * EXTENDER_SCALE) / PLUGIN_SCALE);
  return new Map(Array.from(percents, ([name, percent]) => [name, scoreOf(percent)]));
}
