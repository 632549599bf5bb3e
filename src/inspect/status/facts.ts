// Where `status` gets its facts: once, or again after every change.
import { sleep } from '../../basics/clock.ts';
import { coalesce } from '../../basics/coalesce.ts';
import { Emitter } from '../../basics/emitter.ts';
import type { Stored } from '../../kube/resources.ts';
import { Store } from '../../kube/informer/store.ts';
import { type WatchContext, Watcher, type WatchSpec } from '../../kube/informer/watcher.ts';
import { FAILURE_EVENTS, failuresOf, readFailureEvents } from '../failures.ts';
import { ClusterReader } from '../reader.ts';
import { CLASSES, NODES, OBJECTS } from '../sources.ts';
import type { StatusFacts } from './status.ts';

const REDRAW_MS = 200;
// A failure whose sidecar is gone ends by its age, which no watch reports.
const EXPIRY_CHECK_MS = 60_000;

export async function readStatusFacts(
  reader: ClusterReader,
  namespace: string | undefined,
): Promise<StatusFacts> {
  const [nodes, classes, objects, events] = await Promise.all([
    reader.list(NODES),
    reader.list(CLASSES),
    reader.list({ ...OBJECTS, namespace }),
    readFailureEvents(reader),
  ]);
  return { nodes, classes, objects, failures: failuresOf(events, classes), missing: reader.missing };
}

/** Never resolves. It rejects if a first list fails or `show` throws; later failures are retried. */
export async function watchStatusFacts(
  context: WatchContext,
  namespace: string | undefined,
  show: (facts: StatusFacts) => void,
): Promise<never> {
  const reader = new ClusterReader(context.api);
  const mayListEvents = (await readFailureEvents(reader)) !== undefined;
  const changed = new Emitter();
  const [nodes, classes, objects, events] = await Promise.all([
    follow(NODES, context, changed),
    follow(CLASSES, context, changed),
    follow({ ...OBJECTS, namespace }, context, changed),
    mayListEvents ? follow(FAILURE_EVENTS, context, changed) : undefined,
  ]);
  const redraw = coalesce(async () => {
    const failures = failuresOf(events?.(), classes());
    show({ nodes: nodes(), classes: classes(), objects: objects(), failures, missing: reader.missing });
    await sleep(context.clock, REDRAW_MS);
  });
  return new Promise((_, reject) => {
    changed.on(() => void redraw().catch(reject));
    const tick = (): void => {
      changed.emit();
      context.clock.after(EXPIRY_CHECK_MS, tick);
    };
    tick();
  });
}

/** Resolves after the first list, with what returns the items as they are by then. */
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
