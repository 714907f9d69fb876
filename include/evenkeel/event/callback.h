#pragma once

namespace evenkeel::event {

/// A member function and its object: half the size of a std::function, which counts once per connection.
class Callback {
public:
    template <auto Method, typename Owner>
    static Callback to(Owner* owner) {
        return Callback(owner, [](void* object) { (static_cast<Owner*>(object)->*Method)(); });
    }

    void operator()() const { invoke_(object_); }

private:
    Callback(void* object, void (*invoke)(void*)) : object_(object), invoke_(invoke) {}

    void* object_;
    void (*invoke_)(void*);
};

}  // namespace evenkeel::event
