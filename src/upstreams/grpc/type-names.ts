import protobuf from 'protobufjs'

export const ANY = '.google.protobuf.Any'

const WRAPPERS = ['Double', 'Float', 'Int64', 'UInt64', 'Int32', 'UInt32', 'Bool', 'String', 'Bytes']
const WRAPPER_NAMES = new Set(WRAPPERS.map((kind) => `.google.protobuf.${kind}Value`))
const OTHER_JSON_FORMS = ['Any', 'Duration', 'Timestamp', 'FieldMask', 'Struct', 'Value', 'ListValue']
const OWN_JSON_FORMS = new Set([...WRAPPER_NAMES, ...OTHER_JSON_FORMS.map((name) => `.google.protobuf.${name}`)])

/** Whether a type is one of the well-known ones that JSON does not write as an object of its fields. */
export function hasOwnJsonForm(type: protobuf.Type): boolean {
  return OWN_JSON_FORMS.has(type.fullName)
}

/** The one field of a wrapper such as `StringValue`. */
export function wrappedField(type: protobuf.Type): protobuf.Field | undefined {
  return WRAPPER_NAMES.has(type.fullName) ? type.fields.value : undefined
}

/** What JSON calls the extension that this field declares. */
export function extensionKey({ parent, protoName }: protobuf.Field): string {
  return `[${`${parent?.fullName}.${protoName}`.slice(1)}]`
}

/** The message or enum at exactly this path. `lookup` of protobufjs guesses, and remembers every name that it is asked. */
export function typeAt(scope: protobuf.NamespaceBase, path: string): protobuf.Type | protobuf.Enum | undefined {
  let found: protobuf.ReflectionObject | null = scope
  for (const name of path.split('.')) found = found instanceof protobuf.Namespace ? found.get(name) : null
  return found instanceof protobuf.Type || found instanceof protobuf.Enum ? found : undefined
}

/** The message that the URL in an `Any` names, if the upstream's definitions have it. */
export function typeOfUrl(root: protobuf.Root, url: string): protobuf.Type | undefined {
  const found = typeAt(root, url.slice(url.lastIndexOf('/') + 1).replace(/^\./, ''))
  return found instanceof protobuf.Type ? found : undefined
}
