// The part of OpenLDAP that libpq uses, to look a service up. It goes no further than ldap_init
// when that fails.
#include "static/libraries.h"

const pqlane::SharedLibrary& pqlane::Ldap() {
  // Before 2.5, only the _r variant is thread-safe.
  static const SharedLibrary library{"libldap.so.2", "libldap-2.5.so.0", "libldap_r-2.4.so.2"};
  return library;
}

namespace {

template <typename... Arguments>
int Status(const char* name, Arguments... arguments) {
  return pqlane::Forward(pqlane::Ldap(), name, -1, arguments...);
}

template <typename... Arguments>
void* Pointer(const char* name, Arguments... arguments) {
  return pqlane::Forward<void*>(pqlane::Ldap(), name, nullptr, arguments...);
}

}  // namespace

extern "C" {

void* ldap_init(const char* host, int port) { return Pointer(__func__, host, port); }

int ldap_set_option(void* session, int option, const void* value) {
  return Status(__func__, session, option, value);
}

int ldap_simple_bind(void* session, const char* name, const char* password) {
  return Status(__func__, session, name, password);
}

int ldap_result(void* session, int id, int all, void* timeout, void** result) {
  return Status(__func__, session, id, all, timeout, result);
}

int ldap_search_st(void* session, const char* base, int scope, const char* filter,
                   char** attributes, int names_only, void* timeout, void** result) {
  return Status(__func__, session, base, scope, filter, attributes, names_only, timeout, result);
}

int ldap_count_entries(void* session, void* result) { return Status(__func__, session, result); }

void* ldap_first_entry(void* session, void* result) { return Pointer(__func__, session, result); }

void* ldap_get_values_len(void* session, void* entry, const char* attribute) {
  return Pointer(__func__, session, entry, attribute);
}

void ldap_value_free_len(void** values) {
  reinterpret_cast<void (*)(void**)>(pqlane::Ldap().Find(__func__))(values);
}

void* ldap_err2string(int error) { return Pointer(__func__, error); }

int ldap_msgfree(void* message) { return Status(__func__, message); }

int ldap_unbind(void* session) { return Status(__func__, session); }

}  // extern "C"
