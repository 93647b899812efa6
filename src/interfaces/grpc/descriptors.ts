import { createFileRegistry, type DescMessage, type DescMethod, fromJson, type JsonValue } from '@bufbuild/protobuf';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
// Made from proto/ by `npm run proto`.
import compiled from './descriptors.json' with { type: 'json' };

export interface Descriptors {
  /** By path, such as /scalekit.v1.auth.AuthService/UpdateLoginUserDetails. */
  methods: Map<string, DescMethod>;
  message(name: string): DescMessage;
}

export function loadDescriptors(): Descriptors {
  const registry = createFileRegistry(fromJson(FileDescriptorSetSchema, compiled as unknown as JsonValue));
  const methods = [...registry].flatMap((type) => (type.kind === 'service' ? type.methods : []));
  return {
    methods: new Map(methods.map((method) => [`/${method.parent.typeName}/${method.name}`, method])),
    message(name) {
      const message = registry.getMessage(name);
      if (!message) throw new Error(`descriptors.json has no ${name}`);
      return message;
    },
  };
}
