defaults: [diffusers, _self_]
name: ddpm_cifar10
path: google/ddpm-cifar10-32
pixel_rms: 0.504 # of CIFAR-10's training set
