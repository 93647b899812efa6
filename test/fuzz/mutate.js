const HEADERS = {
  accept: ['text/html', 'text/event-stream', ';q=', ''],
  authorization: ['Basic', 'Basic Og==', 'Basic JTAwOng=', 'Basic JTp4', 'Bearer', 'DPoP e30.e30.'],
  'content-encoding': ['gzip', 'identity'],
  'content-type': [
    'application/json',
    'application/x-www-form-urlencoded; charset=utf-16',
    'application/grpc',
    'multipart/form-data; boundary=x',
    'a/b; charset=',
    ';',
  ],
  cookie: ['=;;', 'postern_flw_0000000000000000000000=%', 'a="'],
  origin: ['null'],
  'x-forwarded-for': ['::ffff:1.2', 'fe80::1%a', '[::1]:x', ','],
  ...Object.fromEntries(
    'dpop last-event-id mcp-method mcp-name mcp-protocol-version mcp-session-id postern-user-identity user-agent'
      .split(' ')
      .map((name) => [name, []]),
  ),
};

const encoded = (text) => encodeURIComponent(text.toWellFormed());

/** Something else in the place of a text, or the text with a piece changed. */
function mutateText(dice, text) {
  if (dice.chance(0.55)) return dice.odd();
  const at = dice.below(text.length + 1);
  return dice.pick([
    () => text + dice.odd(),
    () => text.slice(0, at) + dice.odd() + text.slice(at + 1),
    () => text.slice(0, at),
    () => text.toUpperCase(),
    () => `${text} ${text}`,
  ])();
}

/** A copy with one member changed, removed or added, at any depth. `names` are members that it could have. */
export function mutateJson(dice, value, names = []) {
  if (typeof value === 'string' && dice.chance(0.7)) return mutateText(dice, value);
  if (typeof value !== 'object' || value === null || dice.chance(0.05)) return dice.anything();
  const entries = Object.entries(value);
  const at = dice.below(entries.length || 1);
  if (!entries.length || dice.chance(0.2)) {
    const name = names.length && dice.chance(0.8) ? dice.pick(names) : dice.odd();
    entries.push([name, Array.isArray(value) && dice.chance(0.5) ? value[0] : dice.anything()]);
  } else if (dice.chance(0.15)) entries.splice(at, 1);
  else entries[at][1] = mutateJson(dice, entries[at][1]);
  return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
}

/** A query or a form, with one parameter changed, removed, repeated or added. */
export function mutateParams(dice, source, names = []) {
  const pairs = [...new URLSearchParams(source)];
  const at = dice.below(pairs.length || 1);
  if (!pairs.length || dice.chance(0.3)) pairs.push([dice.pick(names) ?? dice.odd(), dice.odd()]);
  else if (dice.chance(0.15)) pairs.splice(at, 1);
  else if (dice.chance(0.1)) pairs.push(pairs[at]);
  else pairs[at][1] = mutateText(dice, pairs[at][1]);
  return String(new URLSearchParams(pairs)) + (dice.chance(0.05) ? dice.pick(['%', '%ff', '%ed%a0%80', '&=']) : '');
}

export function mutateBytes(dice, bytes) {
  const at = dice.below(bytes.length + 1);
  const inserted = Buffer.from(dice.times(3, () => dice.pick([0, 1, 0x0a, 0x12, 0x22, 0x7f, 0x80, 0xff])));
  return Buffer.concat([bytes.subarray(0, at), inserted, bytes.subarray(dice.chance(0.2) ? Infinity : at + 1)]);
}

export function oddSegment(dice) {
  return dice.chance(0.15) ? dice.pick(['%', '%ff', '%ed%a0%80', '..%2f', '%2F']) : encoded(dice.odd()).slice(0, 9000);
}

export function mutateHeaders(dice, headers) {
  const name = dice.pick([...Object.keys(HEADERS), ...Object.keys(headers)]);
  const value = (dice.chance(0.6) && dice.pick(HEADERS[name] ?? [])) || mutateText(dice, headers[name] ?? '');
  // Only what a client library will send.
  return { ...headers, [name]: value.replace(/[^\x20-\x7e\xa0-\xff]/g, '\xe9').trim() };
}

/** One change to any part of a request. Its host stays. */
export function mutateRequest(dice, request, names) {
  const { method, headers, body } = request;
  const url = new URL(request.url);
  const part = dice.pick(['path', 'method', 'headers', 'headers', ...Array(8).fill(body ? 'body' : 'query')]);
  if (part === 'headers') return { ...request, headers: mutateHeaders(dice, headers) };
  if (part === 'method')
    return { ...request, method: dice.pick(body ? ['PUT', 'PATCH', 'OPTIONS'] : ['HEAD', 'POST', 'OPTIONS']) };
  if (part === 'body') {
    if (dice.chance(0.1)) return { ...request, body: mutateBytes(dice, Buffer.from(String(body))) };
    const isJson = headers['content-type']?.includes('json');
    const changed = isJson
      ? JSON.stringify(mutateJson(dice, JSON.parse(body), names))
      : mutateParams(dice, body, names);
    return { ...request, body: changed };
  }
  const segments = url.pathname.split('/');
  if (part === 'query') url.search = mutateParams(dice, url.search, names);
  else url.pathname = segments.with(1 + dice.below(segments.length - 1), oddSegment(dice)).join('/');
  return { method, headers, body, url: url.href };
}
