// Reads what `status` shows: once, or again after every change.
import { sleep } from '../../basics/clock.ts';
import { coalesce } from '../../basics/coalesce.ts';
import { Emitter } from '../../basics/emitter.ts';
import { Store } from '../../kube/informer/store.ts';
import { type WatchContext, Watcher, type WatchSpec } from '../../kube/informer/watcher.ts';
import type { Stored } from '../../kube/resources.ts';
import { FAILURE_EVENTS, failuresOf, readFailureEvents } from '../failures.ts';
import { ClusterReader } from '../reader.ts';
import { CLASSES, NODES, OBJECTS } from '../sources.ts';
import { readDiagnosis } from './diagnosis.ts';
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
  const state = { nodes, classes, objects, failures: failuresOf(events, classes) };
  return { ...state, ...(await readDiagnosis(reader, state, options)), missing: reader.failedReads.missing };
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
  const [nodes, classes, objects, events] = await Promise.all([
    follow(NODES, context, changed),
    follow(CLASSES, context, changed),
    follow({ ...OBJECTS, namespace: options.namespace }, context, changed),
    mayListEvents ? follow(FAILURE_EVENTS, context, changed) : undefined,
  ]);
  const state = (): PublishedState => ({
    nodes: nodes(),
    classes: classes(),
    objects: objects(),
    failures: failuresOf(events?.(), classes()),
  });
  // Each diagnosis has its own reader, so that a read which failed once is not reported for ever.
  const diagnose = (): ReturnType<typeof readDiagnosis> =>
    readDiagnosis(new ClusterReader(reader.api), state(), options);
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

/** Resolves after the first list, with a function that returns the current items. */
function follow<T extends Stored, Item>(
  spec: WatchSpec<T, Item>,
  context: WatchContext,
  changed: Emitter,
): Promise<() => Item[]> {
  const store = new Store<Item>();
  const watcher = new Watcher(spec, store.apply, context);
  store.changed.on(() => changed.emit());
  return new Promise((resolve, reject) => {
    watcher.failed.on(reject);
    watcher.listed.on(() => resolve(() => Array.from(store.entries(), ([, item]) => item)));
    void watcher.run();
  });
}
