#include <dlfcn.h>

#include <memory>

#include "platform/platform.h"

namespace pqlane {

void KeepAddonLoaded() {
  static const char anchor = 0;
  Dl_info addon;
  if (dladdr(&anchor, &addon)) dlopen(addon.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
}

void* FindOwnSymbol(const void* anchor, const char* name) {
  Dl_info library;
  if (!dladdr(anchor, &library)) return nullptr;
  const std::unique_ptr<void, int (*)(void*)> handle(
      dlopen(library.dli_fname, RTLD_LAZY | RTLD_NOLOAD), dlclose);
  return handle ? dlsym(handle.get(), name) : nullptr;
}

void* FindSymbol(const void* anchor, const char* name) {
#ifndef __APPLE__
  // ELF binds to the executable's exports first, and Node exports its OpenSSL. RTLD_DEFAULT
  // searches in the caller's order, so this holds under RTLD_DEEPBIND too.
  if (void* global = dlsym(RTLD_DEFAULT, name)) return global;
#endif
  return FindOwnSymbol(anchor, name);
}

SharedLibrary::SharedLibrary(std::initializer_list<const char*> names) {
  for (const char* name : names) {
    if (!handle_) handle_ = dlopen(name, RTLD_NOW | RTLD_LOCAL);
  }
}

void* SharedLibrary::Find(const char* name) const {
  return handle_ ? dlsym(handle_, name) : nullptr;
}

}  // namespace pqlane
