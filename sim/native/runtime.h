// What translator.py's code and every driver are built on.

#include <algorithm>
#include <cstdint>
#include <cstring>

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif
#define INLINE inline __attribute__((always_inline))
#define APART __attribute__((noinline))

typedef uint64_t u64;
typedef unsigned __int128 u128;

template <class T> INLINE T shift_left(T value, u128 by) { return by < 8 * sizeof(T) ? value << by : 0; }
template <class T> INLINE T shift_right(T value, u128 by) { return by < 8 * sizeof(T) ? value >> by : 0; }
INLINE u64 parity(u128 value) { return __builtin_parityll(u64(value) ^ u64(value >> 64)); }

template <class T, size_t N> INLINE T read(const T (&memory)[N], u64 address) {
    return address < N ? memory[address] : 0;
}

// A write that waits until all registers have seen the memory as it was.
template <class T> struct Write {
    u64 address;
    T data, mask;

    template <size_t N> INLINE bool apply(T (&memory)[N]) {
        if (address >= N || !((memory[address] ^ data) & mask)) return false;
        memory[address] = (memory[address] & ~mask) | (data & mask);
        return true;
    }
};
