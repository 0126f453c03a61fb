import protobuf from 'protobufjs'
import { addBuiltIn, WELL_KNOWN_FILES } from './built-in.ts'
import { Rpc } from './rpc.ts'
import { typeAt } from './type-names.ts'

/** A backend may put these into an `Any` or an error without importing them. */
const ALWAYS_KNOWN = [...WELL_KNOWN_FILES, 'google/rpc/status.proto', 'google/rpc/error_details.proto']

/** Links an upstream's definitions, and gives their rpcs by name. It throws where a name leads nowhere. */
export function linkRpcs(root: protobuf.Root): Map<string, Rpc> {
  for (const member of membersOf(root)) qualifyTypeNames(member)
  root.resolveAll()
  // Only now, or protobufjs would take a mistyped name for one of these.
  addBuiltIn(root, ALWAYS_KNOWN)
  root.resolveAll()

  const members = membersOf(root)
  // protobufjs works a full name out afresh at each use, and the JSON mapping uses one for every message and list item.
  for (const member of members) Object.defineProperty(member, 'fullName', { value: member.fullName })
  const rpcs = members.filter((member) => member instanceof protobuf.Method).map((method) => new Rpc(method))
  return new Map(rpcs.map((rpc) => [rpc.name, rpc]))
}

/** Everything below a namespace, down to fields and methods. */
export function membersOf(namespace: protobuf.NamespaceBase): protobuf.ReflectionObject[] {
  const fields = namespace instanceof protobuf.Type ? namespace.fieldsArray : []
  const methods = namespace instanceof protobuf.Service ? namespace.methodsArray : []
  const nested = namespace.nestedArray.flatMap((member) =>
    member instanceof protobuf.Namespace ? [member, ...membersOf(member)] : member,
  )
  return [...fields, ...methods, ...nested]
}

/** protobufjs also searches inside a scope's messages, so `Status` could mean a neighbour's `Item.Status`. */
function qualifyTypeNames(member: protobuf.ReflectionObject): void {
  if (member instanceof protobuf.Method) {
    member.requestType = qualified(member.requestType, member.parent)
    member.responseType = qualified(member.responseType, member.parent)
  } else if (member instanceof protobuf.Field && !Object.hasOwn(protobuf.types.basic, member.type)) {
    member.type = qualified(member.type, (member.declaringField ?? member).parent)
  }
}

/** The full name by the language's own rule: the innermost scope first, and then outwards. */
function qualified(name: string, innermost: protobuf.Namespace | null): string {
  for (let scope = innermost; scope; scope = scope.parent) {
    const found = typeAt(scope, name)
    if (found) return found.fullName
  }
  return name
}
