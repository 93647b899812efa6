import type * as Yaml from 'yaml';
import { printable } from '../../core/text.js';
import { type Exported, SECTIONS } from '../../modules/config/format.js';
import { yaml } from './tree.js';
import { escaped } from './variables.js';

// An exported configuration as a file that reads back as the same values.

const HEADING = ` Written by postern export. Secrets are left out, and the server keeps those that it has.
 For another server, fill in the lines that are commented out.`;

/** A name that a customer chose must not turn into one of the operator's variables. */
export function withEscapes<T>(config: T): T {
  return JSON.parse(JSON.stringify(config), (_, value: unknown) =>
    typeof value === 'string' ? escaped(value) : value,
  );
}

const lines = (text: string): string => text.split('\n').map(printable).join('\n');

export function toJson(config: object): string {
  return lines(`${JSON.stringify(withEscapes(config), null, 2)}\n`);
}

const reference = (...words: unknown[]): string =>
  `\${${words.join('_').toUpperCase().replace(/\W/g, '_').replace(/^\d/, '_$&')}}`;

/** The lines that would give an entry its secrets. */
function secretLines(section: string, entry: Yaml.YAMLMap): void {
  const id = entry.get('id');
  const gateway = entry.get('gateway') as Yaml.YAMLMap | undefined;
  const names = (gateway?.get('upstream_header_names') as Yaml.YAMLSeq | undefined)?.toJSON() ?? [];
  if (gateway && names.length)
    gateway.comment = [' upstream_headers:', ...names.map((name) => `   ${name}: ${reference(id, name)}`)].join('\n');
  if (section === 'connections' && entry.has('client_id'))
    entry.comment = ` client_secret: ${reference(id, 'CLIENT_SECRET')}`;
  if (section === 'clients' && !['public', 'jwks', 'jwks_uri'].some((key) => entry.has(key)))
    entry.comment = ` plain_secret: ${reference(id, 'SECRET')}`;
}

export function toYaml(config: Exported): string {
  const { Document, isPair, isScalar, visit } = yaml();
  const document = new Document(withEscapes(config), { compat: 'yaml-1.1', aliasDuplicateObjects: false });
  document.commentBefore = HEADING;
  for (const section of SECTIONS.filter((each) => each in config))
    for (const entry of (document.get(section) as Yaml.YAMLSeq<Yaml.YAMLMap>).items) secretLines(section, entry);
  visit(document, {
    Scalar(_, scalar, path) {
      const { value } = scalar;
      const parent = path.at(-1);
      const isXml =
        path.length === 6 && isPair(parent) && isScalar(parent.key) && parent.key.value === 'idp_metadata_xml';
      if (typeof value !== 'string' || (isXml && lines(value) === value)) return;
      // Only within double quotes is an escape read as one.
      if (value === '<<' || printable(value) !== value || /^\s|\s$|\ufeff/.test(value)) scalar.type = 'QUOTE_DOUBLE';
    },
  });
  return lines(document.toString({ lineWidth: 0, doubleQuotedAsJSON: true }));
}
