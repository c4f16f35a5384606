// Kerberos and LDAP, which slim systems lack. The prebuild defines the functions of theirs that
// libpq calls, and passes each call on to the system's library if there is one.
#pragma once

#include "platform/platform.h"

namespace pqlane {

/** The system's GSSAPI library, loaded on first use. */
const SharedLibrary& Kerberos();

/** The system's LDAP library, loaded on first use. */
const SharedLibrary& Ldap();

/** Calls a library's function, or gives `missing` if there is none. */
template <typename Result, typename... Arguments>
Result Forward(const SharedLibrary& library, const char* name, Result missing,
               Arguments... arguments) {
  const auto function = reinterpret_cast<Result (*)(Arguments...)>(library.Find(name));
  return function ? function(arguments...) : missing;
}

}  // namespace pqlane
