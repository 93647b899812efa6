import { ADMIN, unique } from '../support/postern.js';
import { NOISE } from './dice.js';
import { mutateJson, mutateParams, oddSegment } from './mutate.js';

const isObject = (value) => typeof value === 'object' && value !== null && !Array.isArray(value);

/** Calls each operation of the OpenAPI document, with input made from its schemas. */
export class ApiFuzzer {
  #token;

  /** `url` is a stand-in's, and `examples` valid bodies by operationId, for those that a schema does not tell enough about. */
  constructor(world, dice, document, { url, examples }) {
    Object.assign(this, { world, dice, document, url, examples });
  }

  get operations() {
    return Object.entries(this.document.paths).flatMap(([path, methods]) =>
      Object.entries(methods).map(([method, operation]) => ({ ...operation, path, method: method.toUpperCase() })),
    );
  }

  async call(method, path, json) {
    const { postern } = this.world;
    const ask = async () => {
      this.#token ??= await postern.tokenOf(ADMIN);
      const headers = { authorization: `Bearer ${this.#token}` };
      return this.world.fetch({ url: postern.url + path, method, headers, body: JSON.stringify(json) });
    };
    let response = await ask();
    // An operation has revoked the key that signed it.
    if (response.status === 401) [this.#token, response] = [undefined, undefined];
    response ??= await ask();
    const body = await response.json().catch(() => undefined);
    if (response.ok) this.world.learn(body);
    return response.ok ? body : undefined;
  }

  /** The ids in a collection: from its list, or else from the object that holds it. */
  async #idsAt(path) {
    const [, parent, name] = /^(.*)\/([^/]*)$/.exec(path);
    const list = await this.call('GET', `${path}?page_size=30`);
    const holder = list ?? Object.values((await this.call('GET', parent)) ?? {})[0];
    const items = (list ? Object.values(list).find(Array.isArray) : holder?.[name]) ?? [];
    return items.map((item) => item.id ?? item.kid ?? item.client_id).filter((id) => !this.world.own.has(id));
  }

  /** Some paths of an operation that name objects which exist. */
  async #pathsOf(template) {
    const [, before, after] = /^(.*?)\/\{\w+\}(.*)$/.exec(template) ?? [];
    if (!before) return [template];
    const paths = [];
    for (const id of await this.#idsAt(before))
      if (paths.length < 30) paths.push(...(await this.#pathsOf(`${before}/${encodeURIComponent(id)}${after}`)));
    return paths;
  }

  #text(name, { format }) {
    if (format === 'date-time' || name.endsWith('_time')) return '2100-01-01T00:00:00Z';
    if (/(url|uri|issuer|aliase)s?$/.test(name)) return `${this.url}/${unique('path')}`;
    if (/origins$/.test(name)) return this.url;
    if (/_ids?$/.test(name)) return this.dice.pick([...this.world.ids]);
    if (/email/.test(name)) return `${unique('user')}@example.com`;
    if (/domain/.test(name)) return `${unique('corp')}.example`;
    return /secret|password/.test(name) ? unique('x'.repeat(32)) : unique('word');
  }

  /** A value that the schema allows, and that is often at its bounds. */
  value(given, name = '', depth = 0) {
    const { dice } = this;
    const schema = given.$ref ? this.document.components.schemas[given.$ref.split('/').at(-1)] : given;
    const inner = (part, key = name) => this.value(part ?? {}, key, depth + 1);
    const choices = schema.anyOf ?? schema.oneOf;
    if (choices) return inner(dice.pick(choices));
    if (schema.enum || 'const' in schema) return dice.pick(schema.enum ?? [schema.const]);
    switch (depth > 6 ? 'null' : dice.pick([schema.type].flat())) {
      case 'null':
        return null;
      case 'boolean':
        return dice.chance(name === 'disabled' ? 0.1 : 0.5);
      case 'integer':
      case 'number':
        return dice.pick([schema.minimum ?? 0, schema.maximum ?? 2 ** 53, Math.max(schema.minimum ?? 0, 60)]);
      case 'string':
        if (dice.chance(0.1)) return dice.odd().slice(0, schema.maxLength);
        return this.#text(name, schema).padEnd(dice.chance(0.15) ? Math.min(schema.maxLength ?? 3000, 9000) : 0, NOISE);
      case 'array':
        return dice.times(2, () => inner(schema.items));
      case 'object': {
        const members = Object.entries(schema.properties ?? {});
        const wanted = members.filter(
          ([key]) => schema.required?.includes(key) || dice.chance(Math.min(0.5, 2 / members.length)),
        );
        const free = members.length
          ? []
          : dice.times(2, () => [
              inner({ type: 'string' }, ''),
              inner(isObject(schema.additionalProperties) ? schema.additionalProperties : {}),
            ]);
        return Object.fromEntries([...wanted.map(([key, part]) => [key, inner(part, key)]), ...free]);
      }
      default:
        return dice.anything();
    }
  }

  async fuzz({ operationId, method, path, parameters = [], requestBody }, runs) {
    const { dice } = this;
    const paths = await this.#pathsOf(path);
    const schema = requestBody?.content['application/json'].schema;
    const filters = parameters.filter((parameter) => parameter.in === 'query');
    // What /config answers, /config:apply takes.
    const exported = schema && /^[^{]*:\w+$/.test(path) && (await this.call('GET', path.replace(/:\w+$/, '')));

    for (let run = 0; run < runs; run++) {
      const isReal = paths.length && (run === 0 || dice.chance(0.85));
      const at = isReal ? dice.pick(paths) : path.replace(/\{\w+\}/g, () => oddSegment(dice));
      const pairs = dice
        .times(filters.length && 2, () => dice.pick(filters))
        .map(({ name, schema }) => [name, this.value(schema, name)]);
      let query = String(new URLSearchParams(pairs));
      if (filters.length && dice.chance(0.4))
        query = mutateParams(
          dice,
          query,
          filters.map(({ name }) => name),
        );
      let body = schema && this.value(schema);
      if (exported && dice.chance(0.3)) body = exported;
      else if (isObject(body)) body = { ...body, ...dice.pick(this.examples[operationId] ?? []) };
      if (schema && run > 0 && dice.chance(0.5)) body = mutateJson(dice, body, Object.keys(schema.properties ?? {}));
      await this.call(method, query ? `${at}?${query}` : at, body);
    }
  }
}
