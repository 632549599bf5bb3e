// Builds what the subcommands read, through their own projections.
import { CLASSES, OBJECTS } from '../../src/inspect/sources.ts';
import * as build from '../support/objects.js';

export const DRIVER = 'csi.example.com';

/** Nodes a, b and c, in the zones 1, 2 and 3. */
export const NODES = ['a', 'b', 'c'].map((name, index) => ({
  name,
  labels: { zone: String(index + 1), node: name },
}));

export const classOf = (name, fields) => CLASSES.project(build.storageClass(name, DRIVER, fields));

export const onlyZone = (zone) => ({
  allowedTopologies: [{ matchLabelExpressions: [{ key: 'zone', values: [zone] }] }],
});

export function objectOf(matchLabels, capacity = '10Gi', { metadata, ...fields } = {}) {
  return OBJECTS.project({
    metadata: {
      namespace: 'ns',
      name: 'object',
      labels: { [build.DRIVER_LABEL]: DRIVER },
      ownerReferences: [{}],
      ...metadata,
    },
    storageClassName: 'fast',
    nodeTopology: matchLabels && { matchLabels },
    capacity,
    ...fields,
  });
}
