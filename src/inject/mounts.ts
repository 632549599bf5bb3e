// Finds the volume mounts of csi-provisioner that the sidecar needs too, such as the one with the driver's socket.
import { posix } from 'node:path';
import type { InjectTarget } from './targets.ts';
import type { Field } from '../yaml/field.ts';

const TOKEN = '/var/run/secrets/kubernetes.io/serviceaccount/token';

export interface Mount {
  name: string;
  mountPath: string;
  subPath: string | undefined;
  subPathExpr: string | undefined;
  readOnly: true;
}

/** Returns the mount that holds the path, and fails if there is none. `what` names the file in the error. */
export function traceToVolume(target: InjectTarget, what: string, path: string): Mount {
  const { workload, provisioner } = target;
  const container = `container ${provisioner.get('name').text ?? ''} of ${workload.title}`;
  const mount =
    mountOf(provisioner, path) ??
    provisioner.refuse(`${what} ${path} is on no volume that ${container} mounts`);
  if (!workload.pod.get('volumes').items.some((volume) => volume.get('name').text === mount.name))
    provisioner.refuse(`${what} ${path} is on the volume ${mount.name}, which ${workload.title} lacks`);
  return mount;
}

/** Finds the mount of the token, which a pod with `automountServiceAccountToken: false` declares itself. */
export function tokenMountOf({ workload, provisioner }: InjectTarget): Mount | undefined {
  const mount = mountOf(provisioner, TOKEN);
  const volume = workload.pod.get('volumes').items.find((each) => each.get('name').text === mount?.name);
  return (volume?.get('projected').data ?? volume?.get('secret').data) ? mount : undefined;
}

/** Returns the innermost mount that holds the path. It is made read-only, which still allows opening a socket. */
function mountOf(container: Field, path: string): Mount | undefined {
  if (!posix.isAbsolute(path)) return undefined;
  const folderOf = (text: string): string => posix.join('/', text, '/');
  return container
    .get('volumeMounts')
    .items.map((mount): Mount => ({
      name: mount.get('name').text ?? '',
      mountPath: mount.get('mountPath').text ?? '',
      subPath: mount.get('subPath').text,
      subPathExpr: mount.get('subPathExpr').text,
      readOnly: true,
    }))
    .filter(({ mountPath }) => folderOf(path).startsWith(folderOf(mountPath)))
    .sort((a, b) => folderOf(b.mountPath).length - folderOf(a.mountPath).length)[0];
}
