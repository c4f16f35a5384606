{
  "targets": [
    {
      "target_name": "pqlane",
      "sources": [
        "<!@(node -p \"fs.readdirSync('native').filter((f) => f.endsWith('.cc')).map((f) => 'native/' + f).join(' ')\")"
      ],
      "include_dirs": [
        "<!(node -p \"require('node-addon-api').include_dir\")",
        "<!(pg_config --includedir)"
      ],
      "libraries": ["-L<!(pg_config --libdir)", "-lpq"],
      "defines": [
        "NAPI_VERSION=9",
        "NODE_ADDON_API_CPP_EXCEPTIONS",
        "NODE_ADDON_API_CPP_EXCEPTIONS_ALL",
        "NODE_ADDON_API_DISABLE_DEPRECATED",
        "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"
      ],
      "cflags_cc!": ["-fno-exceptions", "-fno-rtti"],
      "cflags_cc": ["-Wall", "-Wextra", "-fvisibility=hidden", "-fno-plt", "-flto"],
      # A background thread can outlive the worker that loaded the addon, so it is never unloaded.
      "ldflags": ["-Wl,-z,nodelete", "-flto=auto"],
      "xcode_settings": {
        "GCC_ENABLE_CPP_EXCEPTIONS": "YES",
        "GCC_ENABLE_CPP_RTTI": "YES",
        "GCC_SYMBOLS_PRIVATE_EXTERN": "YES",
        "MACOSX_DEPLOYMENT_TARGET": "13.5"
      }
    }
  ]
}
