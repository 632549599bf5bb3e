// Reads what `status` shows: once, or again after every change.
import { sleep } from '../../basics/clock.ts';
import { coalesce } from '../../basics/coalesce.ts';
import { Emitter } from '../../basics/emitter.ts';
import { Informers } from '../../kube/informer/informers.ts';
import { Store } from '../../kube/informer/store.ts';
import type { WatchContext, WatchSpec } from '../../kube/informer/watcher.ts';
import type { Stored } from '../../kube/resources.ts';
import { FAILURE_EVENTS, failuresOf, readFailureEvents } from '../failures.ts';
import { ClusterReader } from '../reader.ts';
import { ClusterSnapshot } from '../snapshot.ts';
import { CLASSES, NODES, OBJECTS } from '../sources.ts';
import { readBackground } from './background.ts';
import type { PublishedState, StatusOptions } from './selection.ts';
import type { StatusFacts } from './status.ts';

const REDRAW_MS = 200;
// No watch reports that a Lease or an Event has become too old, so the diagnosis is repeated.
const DIAGNOSIS_MS = 5000;
// On a large cluster the diagnosis is slow, and then it pauses for this many times as long as it took.
const PAUSE_FACTOR = 20;

export async function readStatusFacts(reader: ClusterReader, options: StatusOptions): Promise<StatusFacts> {
  const [nodes, classes, objects, events] = await Promise.all([
    reader.list(NODES),
    reader.list(CLASSES),
    reader.list({ ...OBJECTS, namespace: options.namespace }),
    readFailureEvents(reader),
  ]);
  const state = {
    cluster: new ClusterSnapshot({ nodes, classes, objects }),
    failures: failuresOf(events, classes),
  };
  return { ...state, ...(await readBackground(reader, state, options)), missing: reader.failedReads.missing };
}

/** Never resolves. It rejects if a first list fails or if `show` throws. Later failures are retried. */
export async function watchStatusFacts(
  reader: ClusterReader,
  context: WatchContext,
  options: StatusOptions,
  show: (facts: StatusFacts) => void,
): Promise<never> {
  const { clock } = context;
  const mayListEvents = (await readFailureEvents(reader)) !== undefined;
  const changed = new Emitter();
  const informers = new Informers(context, 'fail');
  const itemsOf = <T extends Stored, Item>(spec: WatchSpec<T, Item>): (() => Item[]) => {
    const store = new Store<Item>();
    store.changed.on(() => changed.emit());
    informers.start(spec, store);
    return () => Array.from(store.entries(), ([, item]) => item);
  };
  const nodes = itemsOf(NODES);
  const classes = itemsOf(CLASSES);
  const objects = itemsOf({ ...OBJECTS, namespace: options.namespace });
  const events = mayListEvents ? itemsOf(FAILURE_EVENTS) : undefined;
  await informers.synced();
  const state = (): PublishedState => ({
    cluster: new ClusterSnapshot({ nodes: nodes(), classes: classes(), objects: objects() }),
    failures: failuresOf(events?.(), classes()),
  });
  // Each diagnosis has its own reader, so that a read which failed once is not reported for ever.
  const diagnose = (): ReturnType<typeof readBackground> =>
    readBackground(new ClusterReader(reader.api), state(), options);
  let diagnosis = await diagnose();
  const redraw = coalesce(async () => {
    show({ ...state(), ...diagnosis, missing: reader.failedReads.missing });
    await sleep(clock, REDRAW_MS);
  });
  const keepDiagnosing = async (): Promise<never> => {
    for (let tookMs = 0; ;) {
      changed.emit();
      await sleep(clock, Math.max(DIAGNOSIS_MS, PAUSE_FACTOR * tookMs));
      const start = clock.now();
      diagnosis = await diagnose();
      tookMs = clock.now() - start;
    }
  };
  return new Promise((_, reject) => {
    changed.on(() => void redraw().catch(reject));
    keepDiagnosing().catch(reject);
  });
}
