// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/binding.h"

#include <hwy/detect_targets.h>
#include <hwy/targets.h>

namespace {

std::vector<int64_t> usable_targets()
{
    static const std::vector<int64_t> targets = hwy::SupportedAndGeneratedTargets();
    return targets;
}

py::list vector_targets()
{
    py::list names;
    for (const int64_t target : usable_targets()) {
        names.append(hwy::TargetName(target));
    }
    return names;
}

void use_vector_target(const std::string& name)
{
    for (const int64_t target : usable_targets()) {
        if (name == hwy::TargetName(target)) {
            hwy::SetSupportedTargetsForTest(target);
            return;
        }
    }
    throw std::invalid_argument("this processor has no vector target " + name);
}

} // namespace

PYBIND11_MODULE(_kernels, module)
{
    module.def(
        "vector_targets", &vector_targets, "Usable instruction sets, best first, scalar last.");
    module.def(
        "use_vector_target", &use_vector_target, "Make every kernel use this set; for tests.");
    for (const auto& [name, bind] : gr::nbiot::bindings::subject::all()) {
        py::module_ submodule = module.def_submodule(name);
        bind(submodule);
    }
}
