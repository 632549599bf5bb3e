// Wraps JSON input in a List. JSON has no separator for documents, so new objects can only be added to a List.

/** Returns YAML, and JSON that is already one List, unchanged. Line numbers stay the same in every case. */
export function jsonAsList(text: string): string {
  if (!/^\s*\{/.test(text)) return text;
  const { objects, hasList, rest } = splitObjects(text);
  // If it is not JSON it is YAML, or the YAML parser will say where it is broken.
  if ((hasList && objects.length === 1) || rest.trim() !== '' || !objects.every(isJson)) return text;
  return `{"apiVersion": "v1", "kind": "List", "items": [${objects.join(',')}]}\n`;
}

/** Cuts the text after each brace that closes an outermost object. It builds no values, as a List may be large. */
function splitObjects(text: string): { objects: string[]; hasList: boolean; rest: string } {
  const kindIsList = /"kind"\s*:\s*"List"/y;
  const objects: string[] = [];
  let [start, depth, hasList] = [0, 0, false];
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') {
      kindIsList.lastIndex = at;
      hasList ||= depth === 1 && kindIsList.test(text);
      for (at++; at < text.length && text[at] !== '"'; at++) if (text[at] === '\\') at++;
    } else if (character === '{') {
      depth++;
    } else if (character === '}' && --depth === 0) {
      objects.push(text.slice(start, at + 1));
      start = at + 1;
    }
  }
  return { objects, hasList, rest: text.slice(start) };
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
