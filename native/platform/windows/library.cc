#include <windows.h>

#include "platform/platform.h"

namespace pqlane {
namespace {

HMODULE ModuleAt(const void* address, DWORD flags) {
  HMODULE module = nullptr;
  GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | flags, static_cast<LPCWSTR>(address),
                     &module);
  return module;
}

/** The libraries that `module` names in its import table. */
std::vector<HMODULE> ImportsOf(HMODULE module) {
  const auto* const base = reinterpret_cast<const char*>(module);
  const auto* const headers = reinterpret_cast<const IMAGE_NT_HEADERS*>(
      base + reinterpret_cast<const IMAGE_DOS_HEADER*>(base)->e_lfanew);
  const DWORD table =
      headers->OptionalHeader.DataDirectory[IMAGE_DIRECTORY_ENTRY_IMPORT].VirtualAddress;
  std::vector<HMODULE> imports;
  const auto* entry = reinterpret_cast<const IMAGE_IMPORT_DESCRIPTOR*>(base + table);
  for (; table != 0 && entry->Name != 0; entry++) {
    if (const HMODULE library = GetModuleHandleA(base + entry->Name)) imports.push_back(library);
  }
  return imports;
}

}  // namespace

void KeepAddonLoaded() {
  static const char anchor = 0;
  ModuleAt(&anchor, GET_MODULE_HANDLE_EX_FLAG_PIN);
}

void* FindOwnSymbol(const void* anchor, const char* name) {
  const HMODULE module = ModuleAt(anchor, GET_MODULE_HANDLE_EX_FLAG_UNCHANGED_REFCOUNT);
  if (!module) return nullptr;
  std::vector<HMODULE> libraries = ImportsOf(module);
  libraries.insert(libraries.begin(), module);
  for (const HMODULE library : libraries) {
    if (const FARPROC symbol = GetProcAddress(library, name))
      return reinterpret_cast<void*>(symbol);
  }
  return nullptr;
}

// Every import names its library, so Node's exports capture none.
void* FindSymbol(const void* anchor, const char* name) { return FindOwnSymbol(anchor, name); }

}  // namespace pqlane
